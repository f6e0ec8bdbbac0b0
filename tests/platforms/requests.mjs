// Ordinary requests that `fetch`, its cache or CORS could break. `call` runs an export in the host.
import assert from "node:assert/strict";

// Cases for a browser, with each client.
export async function testBrowser(test, call, inNode, bucket, api) {
    for (const client of ["Fetch", "reqwest", "reqwest-middleware"]) {
        const sender = (call) => (method, url, { headers = "", body = "", secret } = {}) =>
            call("helper_send", client, method, url, headers, body, secret);
        const [send, sendFromNode] = [sender(call), sender(inNode)];
        const each = (name, run) => test(`chromium::${client}::${name}`, run);
        const newUrl = () => `${bucket.bucketUrl}/${Math.random()}`;
        // Not from the browser, whose cache would notice.
        async function store(url, body) {
            const { status } = await sendFromNode("PUT", url, { headers: "cache-control: max-age=3600", body });
            assert.equal(status, 200);
        }

        await each("ranges that overlap", async () => {
            const [url, body] = [newUrl(), Array.from({ length: 200 }, (_, number) => number).join()];
            await store(url, body);
            for (const [first, last] of [[0, 99], [50, 199]]) {
                const { status, code, text } = await send("GET", url, { headers: `range: bytes=${first}-${last}` });
                assert.deepEqual([code ?? status, text], [206, body.slice(first, last + 1)]);
            }
        });

        await each("a GET sees a replaced object, and needs the right secret", async () => {
            const url = newUrl();
            for (const body of ["old", "new"]) {
                await store(url, body);
                assert.equal((await send("GET", url)).text, body);
            }
            assert.equal((await send("GET", url, { secret: "wrong" })).code, "SignatureDoesNotMatch");
        });

        await each("requests with no body", async () => {
            for (const method of ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE"]) {
                assert.equal((await send(method, `${api.url}/api/echo`)).status, 200, method);
            }
            assert.equal((await send("POST", `${api.url}/api/echo`, { secret: "wrong" })).status, 403);
        });

        await each("a JSON POST", async () => {
            const request = { headers: "content-type: application/json", body: '{"a": 1}' };
            assert.equal((await send("POST", `${api.url}/api/echo`, request)).text, request.body);
        });

        await each("a PUT of 1.2 MB, and if-match", async () => {
            const [url, body] = [newUrl(), "0123456789".repeat(120_000)];
            assert.equal((await send("PUT", url, { body })).status, 200);
            assert.equal(bucket.requests.at(-1).headers["cache-control"], undefined, "S3 would store it");
            assert.ok((await send("GET", url, { headers: "if-match: *" })).text === body);
            assert.equal((await send("GET", url, { headers: 'if-match: "other"' })).status, 412);
            assert.equal((await send("PUT", `${api.url}/api/echo`, { headers: 'if-match: "a"', body })).status, 200);
        });

        await each("a conditional PUT gains a cache-control, unless it has one", async () => {
            for (const [own, sent] of [["", "max-age=0"], ["cache-control: private", "private"]]) {
                assert.equal((await send("PUT", newUrl(), { headers: `if-none-match: *\n${own}` })).status, 200);
                assert.equal(bucket.requests.at(-1).headers["cache-control"], sent);
            }
        });

        await each("an error has its code, request ID and Retry-After", async () => {
            const { code, requestId, retryAfter } = await send("GET", `${api.url}/api/throttled`);
            assert.deepEqual([code, requestId, retryAfter], ["ThrottlingException", "request-1", "7"]);
            // With no body, the ID can come only from a header.
            assert.equal((await send("HEAD", newUrl())).requestId, "request-2");
        });

        await each("only reqwest hands the token to a redirect's target", async () => {
            const { error } = await send("GET", `${api.url}/api/redirect`);
            const tokens = api.elsewhere.requests.splice(0).map(({ headers }) => headers["x-amz-security-token"]);
            assert.deepEqual(tokens, client === "Fetch" ? [] : ["token"]);
            if (client === "Fetch") assert.match(error, /redirect/);
        });
    }
}

// Cases for every host.
export async function testHost(test, host, call, api) {
    await test(`${host}::Messages reads reqwest's response`, async () => {
        assert.deepEqual(await call("helper_messages", `${api.url}/api/events`), Array(2).fill("{'foo':'bar'}"));
    });

    await test(`${host}::Fetch ends a request that timed out`, async () => {
        assert.equal(await call("helper_times_out", `${api.url}/api/silent`), true);
        assert.equal(api.requests.at(-1).url, "/api/silent");
        await api.requests.at(-1).ended;
    });

    await test(`${host}::Fetch streams a response, and ends one that is dropped`, async () => {
        assert.equal(await call("helper_first_frame", `${api.url}/api/endless`), "first");
        await api.requests.at(-1).ended;
    });

    await test(`${host}::Fetch sends a HEAD past every cache`, async () => {
        await call("helper_send", "Fetch", "HEAD", `${api.url}/api/echo`, "", "");
        const { method, headers } = api.requests.at(-1);
        assert.deepEqual([method, headers["cache-control"]], ["HEAD", "no-cache"]);
    });
}
