// Elements are built, never parsed, so a name cannot become markup.

function filledElement(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child));
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filledElement(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  return filledElement(node, attributes, children);
}

function card(heading, ...children) {
  const top = html("div", { class: "heading" }, heading);
  return html("section", { class: "card" }, top, ...children);
}

function note(text) {
  return html("p", { class: "note" }, text);
}

function menu(label, names, chosen, onChange) {
  const options = names.map((name) => html("option", {}, name));
  const node = html("select", { "aria-label": label }, options);
  node.selectedIndex = chosen;
  node.onchange = () => onChange(node.selectedIndex);
  return node;
}

// `onPick` gets the pointer's place in the node, at a click and during a drag.
function makePickable(node, onPick) {
  node.classList.add("pickable");
  node.onpointerdown = node.onpointermove = (event) => {
    const corner = node.getBoundingClientRect(), isNew = event.type === "pointerdown";
    if (event.buttons & 1) onPick(event.clientX - corner.left, event.clientY - corner.top, isNew);
  };
}
