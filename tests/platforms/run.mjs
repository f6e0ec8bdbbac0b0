// Runs the WebAssembly cases in Node, workerd and Chromium, and then the Worker example. It needs
// both modules built, and the AWS_* variables of an S3 server on 127.0.0.1.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

import * as exports from "./build/platform_tests.js";
import { openPage, servePage } from "./chromium.mjs";
import { testBrowser, testHost } from "./requests.mjs";
import { startApi, startBucket } from "./servers.mjs";
import { startWorker } from "./workerd.mjs";

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const { AWS_ENDPOINT_URL, AWS_REGION, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = process.env;
const BUCKET_URL = `${AWS_ENDPOINT_URL}/tower-sigv4-wasm-${process.pid}`;
const settings = { BUCKET_URL, AWS_REGION, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY };

async function test(name, run) {
    process.stdout.write(`test ${name} ... `);
    await Promise.race([run(), sleep(60_000).then(() => assert.fail("it hangs"))]);
    console.log("ok");
}

globalThis.settings = settings;
exports.initSync({ module: readFileSync(path("build/platform_tests_bg.wasm")) });
await exports.put(BUCKET_URL, "");

const worker = await startWorker(path("."), "platform_tests", settings);
async function inWorker(name, ...args) {
    const response = await fetch(`${worker}/${name}`, { method: "POST", body: JSON.stringify(args) });
    assert.equal(response.status, 200);
    return response.json();
}

// The page, the bucket and the API are three origins.
const page = await servePage(path("."));
const bucket = await startBucket(AWS_ENDPOINT_URL, page);
bucket.bucketUrl = BUCKET_URL.replace(AWS_ENDPOINT_URL, bucket.url);
const api = await startApi(AWS_SECRET_ACCESS_KEY, page);
let inChromium;
await test("chromium::the module loads", async () => {
    inChromium = await openPage(page, { ...settings, BUCKET_URL: bucket.bucketUrl });
});
const inNode = (name, ...args) => exports[name](...args);

const helpers = ["default", "initSync", "put", "sign_with_shared_layer"];
const cases = Object.keys(exports).filter((name) => !helpers.includes(name) && !name.startsWith("helper_"));
assert.ok(cases.includes("signed_chunks"));
for (const name of cases) {
    await test(`node::${name}`, exports[name]);
    await test(`workerd::${name}`, () => inWorker(name));
    await test(`chromium::${name}`, () => inChromium(name));
}

await testBrowser(test, inChromium, inNode, bucket, api);
for (const [host, call] of Object.entries({ node: inNode, workerd: inWorker, chromium: inChromium })) {
    await testHost(test, host, call, api);
}

await test("workerd::Fetch sends a body before it has all of it", async () => {
    assert.equal(await inWorker("helper_send_half", `${api.url}/api/refuse-early`), 413);
    assert.equal(api.requests.at(-1).headers["content-length"], "200000");
});

const sign = (layer, { minutesAhead = 0, timeout = 5000, linger = 0 } = {}) =>
    inWorker("sign_with_shared_layer", layer, minutesAhead, timeout, linger);

await test("workerd::a call to the provider that dies with its request is replaced", async () => {
    assert.equal(await sign("died", { timeout: 20 }), "none");
    assert.equal(await sign("died"), "CALL2");
});

await test("workerd::a request outlives the one whose call it waited for", async () => {
    const first = sign("shared");
    await sleep(100);
    assert.deepEqual(await Promise.all([first, sign("shared", { linger: 300 })]), ["CALL1", "CALL1"]);
});

await test("workerd::a background refresh that dies with its request is begun again", async () => {
    assert.equal(await sign("refresh"), "CALL1");
    assert.equal(await sign("refresh", { minutesAhead: 50 }), "CALL1");
    await sleep(3500);
    assert.equal(await sign("refresh", { minutesAhead: 50, linger: 800 }), "CALL1");
    assert.equal(await sign("refresh"), "CALL3");
});

await test("workerd::the example serves a private object", async () => {
    const key = "a%20b/caf%C3%A9.txt";
    await exports.put(`${BUCKET_URL}/${key}`, "private");
    const start = (variables) => startWorker(path("../../examples/worker"), "worker_example", variables);

    const wrongKey = await start({ ...settings, AWS_SECRET_ACCESS_KEY: "wrong" });
    const refused = await fetch(`${wrongKey}/${key}`);
    assert.deepEqual([refused.status, await refused.text()], [403, ""]);

    const example = await start(settings);
    assert.equal(await (await fetch(`${example}/${key}?acl`)).text(), "private");
    assert.equal((await fetch(`${example}/${key}`, { method: "HEAD" })).status, 200);
    assert.equal((await fetch(`${example}/missing`)).status, 404);
    assert.equal((await fetch(`${example}/`)).status, 404);
    assert.equal((await fetch(`${example}/${key}`, { method: "DELETE" })).status, 405);
});

// Otherwise workerd, Chromium and the timers of the cases would keep Node running.
process.exit();
