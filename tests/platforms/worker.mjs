// A Worker that calls the export which a request's path names, with the arguments in its body.
import * as exports from "./build/platform_tests.js";
import module from "./build/platform_tests_bg.wasm";

exports.initSync({ module });

export default {
    async fetch(request, env) {
        globalThis.settings = env;
        const name = new URL(request.url).pathname.slice(1);
        return Response.json((await exports[name](...(await request.json()))) ?? null);
    },
};
