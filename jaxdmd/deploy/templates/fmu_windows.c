/* All that a unit needs of MinGW's runtime. */
int DllMainCRTStartup(void *library, unsigned long reason, void *reserved) {
    (void)library, (void)reason, (void)reserved;
    return 1;
}

int __isnan(double x) { return x != x; }
