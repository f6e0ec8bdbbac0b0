// The servers that a browser calls across origins. Their CORS rules are read from the guide.
import assert from "node:assert/strict";
import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request as forward } from "node:http";
import { buffer } from "node:stream/consumers";

const guide = readFileSync(new URL("../../docs/platforms.md", import.meta.url), "utf8");

// The guide's JSON that has `key`, for a page at `origin`.
function ruleInGuide(key, origin) {
    const blocks = [...guide.matchAll(/```json\n(.*?)```/gs)].map((match) => match[1]);
    const [rule, ...others] = blocks.filter((block) => block.includes(`"${key}"`));
    assert.deepEqual(others, []);
    return JSON.parse(rule.replace("https://app.example.com", origin));
}

export async function listen(handler) {
    const server = createServer(handler).listen(0, "127.0.0.1");
    await once(server, "listening");
    return `http://127.0.0.1:${server.address().port}`;
}

// Starts a server that applies a CORS rule, and keeps the requests that get past the preflight.
// Each has `ended`, a promise for the end of its response or its connection.
async function withCors({ origins, methods, allowHeaders, exposeHeaders }, handler) {
    const requests = [];
    const url = await listen((request, response) => {
        const { origin, "access-control-request-method": method } = request.headers;
        const isAllowed = origins.includes(origin) || origins.includes("*");
        if (isAllowed && methods.includes(method ?? request.method)) {
            response.setHeader("access-control-allow-origin", origin ?? "*");
            response.setHeader("access-control-allow-methods", methods.join());
            response.setHeader("access-control-expose-headers", exposeHeaders.join());
        }
        if (request.method === "OPTIONS") {
            const asked = request.headers["access-control-request-headers"]?.split(",") ?? [];
            response.writeHead(200, { "access-control-allow-headers": allowHeaders(asked).join() });
            return response.end();
        }
        requests.push(Object.assign(request, { ended: once(response, "close") }));
        handler(request, response);
    });
    return { url, requests };
}

// The S3 server at `endpoint`, which checks the signatures, behind the guide's rule for a bucket.
export function startBucket(endpoint, origin) {
    const [rule] = ruleInGuide("CORSRules", origin).CORSRules;
    // S3 matches each header that the browser asks for against patterns, and lists those that match.
    const patterns = rule.AllowedHeaders.map((pattern) => new RegExp(`^${pattern.replace("*", ".*")}$`, "i"));
    const cors = {
        origins: rule.AllowedOrigins,
        methods: rule.AllowedMethods,
        allowHeaders: (asked) => asked.filter((name) => patterns.some((pattern) => pattern.test(name))),
        exposeHeaders: rule.ExposeHeaders,
    };
    return withCors(cors, (request, response) => {
        // With no `origin`, the server adds no CORS headers of its own.
        const { origin: _, ...headers } = request.headers;
        const options = { method: request.method, path: request.url, headers, agent: false };
        const upstream = forward(endpoint, options, (answer) => {
            // S3 gives every response an ID, and this server may not.
            answer.pipe(response.writeHead(answer.statusCode, { ...answer.headers, "x-amz-request-id": "request-2" }));
        });
        request.pipe(upstream.on("error", () => response.destroy()));
    });
}

// An event stream message with no headers, whose payload is `{'foo':'bar'}`.
const MESSAGE = Buffer.from("0000001d00000000fd528c5a7b27666f6f273a27626172277dc3653936", "hex");

// An API that checks signatures, behind the guide's rule for an API.
export async function startApi(secret, origin) {
    const open = { origins: ["*"], methods: ["GET"], allowHeaders: (asked) => asked, exposeHeaders: [] };
    const elsewhere = await withCors(open, (_, response) => response.end());
    const rule = ruleInGuide("AllowOrigins", origin);
    const cors = {
        origins: rule.AllowOrigins,
        methods: rule.AllowMethods,
        allowHeaders: () => rule.AllowHeaders,
        exposeHeaders: rule.ExposeHeaders,
    };
    const api = await withCors(cors, async (request, response) => {
        if (request.url === "/api/refuse-early") {
            return request.once("data", () => response.writeHead(413).end());
        }
        const body = await buffer(request);
        if (!isSigned(request, body, secret)) {
            return response.writeHead(403, { "x-amzn-errortype": "InvalidSignatureException" }).end();
        }
        switch (request.url) {
            case "/api/echo":
                return response.end(body);
            case "/api/throttled":
                response.setHeader("x-amzn-errortype", "ThrottlingException");
                return response.writeHead(429, { "x-amzn-requestid": "request-1", "retry-after": "7" }).end();
            case "/api/events":
                return response.end(Buffer.concat([MESSAGE, MESSAGE]));
            case "/api/redirect":
                return response.writeHead(307, { location: elsewhere.url }).end();
            case "/api/endless":
                return response.writeHead(200, { "content-type": "application/octet-stream" }).write("first");
            default:
                assert.equal(request.url, "/api/silent");
        }
    });
    return { ...api, elsewhere };
}

// Checks the signature of a request that has no query, and nothing to escape in its path.
function isSigned({ method, url, headers }, body, secret) {
    const fields = /Credential=[^/]+\/(\S+), SignedHeaders=(\S+), Signature=(\S+)/;
    const [, scope, names, signature] = headers.authorization.match(fields);
    const sha256 = (data) => createHash("sha256").update(data).digest("hex");
    const hmac = (key, data) => createHmac("sha256", key).update(data).digest();
    const lines = names.split(";").map((name) => `${name}:${headers[name]}`);
    const canonical = [method, url, "", ...lines, "", names, sha256(body)].join("\n");
    const text = ["AWS4-HMAC-SHA256", headers["x-amz-date"], scope, sha256(canonical)].join("\n");
    const key = scope.split("/").reduce((key, part) => hmac(key, part), `AWS4${secret}`);
    return hmac(key, text).toString("hex") === signature;
}
