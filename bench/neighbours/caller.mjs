// A caller that can behave badly: it can leave a body unfinished, or a reply unread.

import { once } from "node:events";
import { request } from "node:http";
import { connect } from "node:net";
import { setTimeout as pause } from "node:timers/promises";

import { SECONDS } from "../measure.mjs";

/** @typedef {number | "held" | "closed"} Outcome a status, or what became of a connection that got none */

export class Caller {
  /**
   * @param {string} url
   * @param {string} [token]
   */
  constructor(url, token) {
    this.url = new URL(url);
    /** @type {Record<string, string>} */
    this.headers = token ? { authorization: `Bearer ${token}` } : {};
  }

  /**
   * Reads the reply, and keeps none of it.
   * @param {string} method
   * @param {string} path
   * @param {string | Buffer} [body]
   * @param {Record<string, string>} [headers]
   * @returns {Promise<Outcome>}
   */
  send(method, path, body, headers = {}) {
    return new Promise((resolve) => {
      const sending = request(new URL(path, this.url), { method, headers: { ...this.headers, ...headers } });
      sending.on("error", () => resolve("closed"));
      sending.on("response", (reply) => reply.on("close", () => resolve(reply.statusCode ?? "closed")).resume());
      sending.end(body);
    });
  }

  /**
   * @param {object[]} notes
   * @returns {Promise<Outcome>}
   */
  push(notes) {
    return this.send("POST", "/v1/sync/push", JSON.stringify({ changes: notes.map((record) => ({ table: "notes", record })) }));
  }

  /**
   * @param {string} line such as `GET /path`
   * @param {number} [bodyBytes]
   * @returns {string}
   */
  head(line, bodyBytes = 0) {
    const headers = Object.entries({ ...this.headers, host: this.url.host, "content-length": bodyBytes });
    return `${line} HTTP/1.1\r\n${headers.map(([name, value]) => `${name}: ${value}\r\n`).join("")}\r\n`;
  }

  /**
   * Sends the pieces and then does nothing, for longer than a request may queue.
   * @param {...(string | Buffer)} pieces
   * @returns {Promise<Outcome>}
   */
  async hold(...pieces) {
    const socket = connect(Number(this.url.port), this.url.hostname);
    const closed = once(socket, "close").catch(() => {}).then(() => /** @type {Outcome} */ ("closed"));
    /** @type {Outcome | undefined} */
    let status;
    socket.on("error", () => {});
    socket.once("data", (start) => {
      socket.pause();
      status = Number(start.toString("latin1", "HTTP/1.1 ".length, "HTTP/1.1 200".length));
    });
    for (const piece of pieces) socket.write(piece);
    const end = await Promise.race([closed, pause(Math.max(SECONDS, 12) * 1000, /** @type {Outcome} */ ("held"))]);
    socket.destroy();
    return status ?? end;
  }
}
