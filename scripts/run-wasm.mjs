// Runs a WebAssembly program under node, with WASI if it imports that. A trap is a failure.
import { readFile } from "node:fs/promises";
import { WASI } from "node:wasi";

const args = process.argv.slice(2);
const wasi = new WASI({ version: "preview1", args, returnOnExit: true });
const { instance } = await WebAssembly.instantiate(await readFile(args[0]), wasi.getImportObject());
process.exit(instance.exports._start ? wasi.start(instance) : instance.exports.main(0, 0));
