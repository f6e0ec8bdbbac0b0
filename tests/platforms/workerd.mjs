import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

import workerd from "workerd";

// Serves `folder`/worker.mjs and the module `name` in `folder`/build. It listens on 127.0.0.1 and
// can reach nothing else.
export async function startWorker(folder, name, variables) {
    const temporary = mkdtempSync(join(tmpdir(), "workerd-"));
    symlinkSync(folder, join(temporary, "worker"));
    const module = (kind, path) => `(name = "${path}", ${kind} = embed "worker/${path}")`;
    const bindings = Object.keys(variables).map((key) => `(name = "${key}", fromEnvironment = "${key}")`);
    const config = join(temporary, "config.capnp");
    writeFileSync(config, `
        using Workerd = import "/workerd/workerd.capnp";
        const config :Workerd.Config = (
            sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
            services = [
                (name = "internet", network = (allow = ["127.0.0.1/32"])),
                (name = "main", worker = (
                    compatibilityDate = "2026-01-01",
                    modules = [
                        ${module("esModule", "worker.mjs")},
                        ${module("esModule", `build/${name}.js`)},
                        ${module("wasm", `build/${name}_bg.wasm`)},
                    ],
                    bindings = [${bindings}],
                )),
            ],
        );`);

    const child = spawn(workerd.default, ["serve", config, "--verbose", "--control-fd=3"], {
        env: variables,
        stdio: ["ignore", "inherit", "inherit", "pipe"],
    });
    process.on("exit", () => {
        child.kill("SIGKILL");
        rmSync(temporary, { recursive: true });
    });
    const [line] = await Promise.race([once(createInterface(child.stdio[3]), "line"), once(child, "exit")]);
    if (typeof line !== "string") throw new Error("workerd did not start");
    return `http://127.0.0.1:${JSON.parse(line).port}`;
}
