// Runs the module that is named on the command line on two threads. A trap in either fails the process.

import { readFileSync } from "node:fs";
import { Worker, isMainThread, workerData } from "node:worker_threads";

const PAGE = 65536;
const STACK_PAGES = 16;

// A panic has no message here, and its first ten frames are all its own.
Error.stackTraceLimit = 20;

if (isMainThread) {
    const module = new WebAssembly.Module(readFileSync(process.argv[2]));
    // The maximum is the one that `check` gives the linker.
    const memory = new WebAssembly.Memory({ initial: 64, maximum: 1024, shared: true });
    for (const entry of ["first", "second"]) {
        // A page for the thread's thread-locals, and then its stack, which grows downwards.
        const base = memory.grow(1 + STACK_PAGES) * PAGE;
        new Worker(new URL(import.meta.url), { workerData: { module, memory, base, entry } });
    }
} else {
    const { module, memory, base, entry } = workerData;
    const { exports } = new WebAssembly.Instance(module, { env: { memory } });
    exports.__stack_pointer.value = base + (1 + STACK_PAGES) * PAGE;
    exports.__wasm_init_tls(base);
    exports[entry]();
    console.log(`${entry} passed`);
}
