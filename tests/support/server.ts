// A file server on loopback that can be made to misbehave.
import { Buffer } from "node:buffer";
import { createServer } from "node:net";

/** What a well-behaved server answers, by RFC 9110. */
export function fileReply(contents, { headers }, { tag = '"one"', ranges = true } = {}) {
  const body = Buffer.from(contents);
  const own = tag ? { etag: tag } : {};
  const [, from, to] = /^bytes=(\d+)-(\d*)$/.exec(headers.range) ?? [];
  if (!ranges || !from || (headers["if-range"] ?? tag) !== tag) return { status: 200, headers: own, body };
  if (+from >= body.length) return { status: 416, headers: { "content-range": `bytes */${body.length}` } };
  const last = Math.min(to ? +to : Infinity, body.length - 1);
  const range = { "content-range": `bytes ${from}-${last}/${body.length}` };
  return { status: 206, headers: { ...own, ...range }, body: body.subarray(+from, last + 1) };
}

/**
 * `answer(request, count)` gives `{ status, headers, body }`, with `cut` or `stall` to send only that many of the body's
 * bytes. It may instead give "drop" or "silence".
 */
export async function withServer(answer, use) {
  const requests = [];
  const sockets = new Set();
  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}));
    socket.once("data", (data) => {
      const [first, ...lines] = String(data).trim().split("\r\n");
      const [method, target] = first.split(" ");
      const pairs = lines.map((line) => line.split(": ")).map(([name, value]) => [name.toLowerCase(), value]);
      const request = { method, target, headers: Object.fromEntries(pairs), sent: 0 };
      const reply = answer(request, requests.push(request) - 1);
      if (reply === "silence") return;
      if (reply === "drop") return void socket.destroy();
      const { status, body = "", cut, stall } = reply;
      const headers = { "content-length": body.length, connection: "close", ...reply.headers };
      const head = Object.entries(headers).filter(([, value]) => value !== null).map(([name, value]) =>
        `${name}: ${value}\r\n`
      ).join("");
      const sent = Buffer.from(body).subarray(0, method === "HEAD" ? 0 : cut ?? stall);
      request.sent = sent.length;
      socket.write(Buffer.concat([Buffer.from(`HTTP/1.1 ${status} Status\r\n${head}\r\n`), sent]));
      // A runtime may drop bytes that arrive together with the break.
      if (stall === undefined) setTimeout(() => socket.end(), cut === undefined ? 0 : 50);
    });
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  try {
    return await use(`http://127.0.0.1:${server.address().port}`, requests);
  } finally {
    server.close();
    for (const socket of sockets) socket.destroy();
  }
}
