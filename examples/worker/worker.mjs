import { initSync, serve } from "./build/worker_example.js";
import module from "./build/worker_example_bg.wasm";

initSync({ module });

export default { fetch: serve };
