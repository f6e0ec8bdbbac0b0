import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { listen } from "./servers.mjs";

const FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    // Chromium does not start as root with its sandbox.
    ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
];

// Serves a page and the module in `folder`/build from an origin of their own, and returns that.
export function servePage(folder) {
    const types = { "/platform_tests.js": "text/javascript", "/platform_tests_bg.wasm": "application/wasm" };
    return listen((request, response) => {
        const type = types[request.url];
        response.writeHead(200, { "content-type": type ?? "text/html" });
        response.end(type ? readFileSync(join(folder, "build", request.url)) : "<!doctype html>");
    });
}

// Opens that page in headless Chromium, and returns a function that calls the module's exports there.
export async function openPage(origin, settings) {
    const profile = mkdtempSync(join(tmpdir(), "chromium-"));
    const flags = [...FLAGS, `--user-data-dir=${profile}`, "--remote-debugging-pipe"];
    // In a process group of its own, so that its helper processes end with it.
    const child = spawn(process.env.CHROMIUM ?? "chromium", flags, {
        detached: true,
        env: { ...process.env, HOME: profile },
        stdio: ["ignore", "ignore", "ignore", "pipe", "pipe"],
    });
    await once(child, "spawn");
    process.on("exit", () => {
        process.kill(-child.pid, "SIGKILL");
        rmSync(profile, { recursive: true, maxRetries: 5 });
    });

    // The DevTools protocol: JSON messages that each end in a zero byte.
    const waiting = new Map();
    let unread = "";
    child.stdio[4].setEncoding("utf8").on("data", (text) => {
        const messages = (unread + text).split("\0");
        unread = messages.pop();
        for (const message of messages.map((json) => JSON.parse(json))) {
            waiting.get(message.id ?? message.method)?.(message);
            // A panic is logged, and leaves its promise pending.
            if (message.method === "Runtime.consoleAPICalled") console.log(message.params.args[0]?.value);
        }
    });
    const next = (key) => new Promise((resolve) => waiting.set(key, resolve));
    let count = 0;
    async function command(method, params, sessionId) {
        child.stdio[3].write(`${JSON.stringify({ id: ++count, method, params, sessionId })}\0`);
        const { result, error } = await next(count);
        if (error ?? result.exceptionDetails) throw new Error(JSON.stringify(error ?? result.exceptionDetails));
        return result;
    }

    const { targetId } = await command("Target.createTarget", { url: "about:blank" });
    const { sessionId } = await command("Target.attachToTarget", { targetId, flatten: true });
    await command("Page.enable", {}, sessionId);
    await command("Runtime.enable", {}, sessionId);
    await Promise.all([next("Page.loadEventFired"), command("Page.navigate", { url: origin }, sessionId)]);
    async function evaluate(expression) {
        const options = { expression, awaitPromise: true, returnByValue: true };
        return (await command("Runtime.evaluate", options, sessionId)).result.value;
    }
    await evaluate(`import("/platform_tests.js").then(async (exports) => {
        Object.assign(globalThis, { exports, settings: ${JSON.stringify(settings)} });
        await exports.default({ module_or_path: "/platform_tests_bg.wasm" });
    })`);
    return (name, ...args) => evaluate(`exports.${name}(...${JSON.stringify(args)})`);
}
