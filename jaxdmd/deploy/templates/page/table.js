// A pasted table as the signal of the controls, linear between its rows.

class TableError extends Error {}

// A longer table would keep the page busy for too long.
const MOST_STEPS = 100000;
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;

// Beside tabs or semicolons, a comma is a decimal one.
function cellsOf(line) {
  const separator = [/\t/, /;/, /,/].find((x) => x.test(line)) ?? /\s+/;
  return line.split(separator).map((cell) => cell.trim().replace(/^"(.*)"$/, "$1"));
}

function numberIn(cell) {
  const text = cell.replace(",", ".").replace("−", "-");
  return NUMBER.test(text) ? Number(text) : NaN;
}

// The column of each control: by name where there is a header, and otherwise in order.
function columnsOf(header, names) {
  if (!header || names.length === 1) return names.map((_, index) => index + 1);
  return names.map((name) => {
    if (header.includes(name, 1)) return header.indexOf(name, 1);
    throw new TableError(`The header has no column "${name}". Name it so, or drop the header.`);
  });
}

function rowOf({ cells, line }, names) {
  if (cells.length !== names.length + 1) {
    throw new TableError(
      `Line ${line} has ${cells.length} column(s). Give ${names.length + 1}: the time, and then ` +
        `${names.join(", ")}.`,
    );
  }
  return cells.map((cell) => {
    if (Number.isFinite(numberIn(cell))) return numberIn(cell);
    throw new TableError(`Line ${line} has "${cell.slice(0, 30)}". Give a finite number there.`);
  });
}

function requireSpan(first, last) {
  const dt = model.drive.step, steps = (last - first) / dt;
  const has = `The table spans ${written(steps, 3)} of the model's steps of ${written(dt)}`;
  const remedy = "Give times in the unit of the runs";
  if (steps < 1 - 1e-6) throw new TableError(`${has}. ${remedy}, for at least one step.`);
  if (steps > MOST_STEPS) {
    throw new TableError(`${has}, and a page takes ${MOST_STEPS}. ${remedy}, or fewer of them.`);
  }
}

function tableSignal(text, names) {
  const lines = text
    .split(/\r\n?|\n/)
    .map((line, index) => ({ cells: cellsOf(line.trim()), line: index + 1 }))
    .filter(({ cells }) => cells.some((cell) => cell));
  const hasHeader = lines.length && Number.isNaN(numberIn(lines[0].cells[0]));
  const columns = columnsOf(hasHeader && lines.shift().cells, names);
  const rows = lines.map((line) => rowOf(line, names)), times = rows.map((row) => row[0]);
  if (rows.length < 2) throw new TableError("The table needs two rows of numbers. Paste more.");
  const back = times.findIndex((time, index) => time < times[index - 1]);
  if (back > 0) {
    throw new TableError(`The time goes back in line ${lines[back].line}. Sort the rows.`);
  }
  requireSpan(times[0], times.at(-1));
  const at = (time) => {
    let before = 0, after = rows.length - 1;
    while (after - before > 1) {
      const middle = (before + after) >> 1;
      if (times[middle] <= time) before = middle;
      else after = middle;
    }
    const share = time < times[after] ? (time - times[before]) / (times[after] - times[before]) : 1;
    return columns.map((column) => between(rows[before][column], rows[after][column], share));
  };
  return { at, span: [times[0], times.at(-1)] };
}
