// PocketBase with an owner rule, an index, its batch API on and its request log off.

import { writeFileSync } from "node:fs";

import { ACCOUNTS, NOTE, Server, freePort, run, until } from "./measure.mjs";

/** @import { Load, Result } from "./measure.mjs" */

const BINARY = "target/bench/python/bin/pocketbase";
const RECORDS = "/api/collections/notes/records";
const OWN = "owner = @request.auth.id";

export class PocketBase extends Server {
  /**
   * @param {string} folder
   * @returns {Promise<PocketBase>}
   */
  static async start(folder) {
    const login = { identity: "admin@example.com", password: crypto.randomUUID() };
    const settings = ["--dir", folder, "--automigrate=false"];
    await run(BINARY, ["superuser", "upsert", login.identity, login.password, ...settings]);
    const port = await freePort();
    const server = new PocketBase(port, BINARY, ["serve", "--http", `127.0.0.1:${port}`, ...settings]);
    await until(() => server.call("/api/health"));

    const { token } = await server.call("/api/collections/_superusers/auth-with-password", "", login);
    await server.call("/api/settings", token, { logs: { maxDays: 0 }, batch: { enabled: true, maxRequests: 500, timeout: 60 } }, "PATCH");
    await server.call("/api/collections", token, {
      name: "notes",
      listRule: OWN,
      viewRule: OWN,
      createRule: OWN,
      indexes: ["CREATE INDEX notes_by_owner ON notes (owner, updated_at)"],
      fields: Object.entries({ owner: "text", book_id: "text", text: "text", tags: "json", updated_at: "number" }).map(
        ([name, type]) => ({ name, type }),
      ),
    });
    for (let n = 0; n < ACCOUNTS; n++) {
      const user = { email: `u${n}@example.com`, password: "benchmark", passwordConfirm: "benchmark" };
      const { id } = await server.call("/api/collections/users/records", token, user);
      server.accounts.push({ id, token: (await server.call(`/api/collections/users/impersonate/${id}`, token, {})).token });
    }
    writeFileSync(server.callersFile, server.accounts.map(({ token, id }) => `${token} ${id}\n`).join(""));
    return server;
  }

  /** @returns {Promise<void>} once each account has 500 notes */
  async fill() {
    for (const { token, id } of this.accounts) {
      const requests = Array(500).fill({ method: "POST", url: RECORDS, body: { owner: id, ...NOTE } });
      await this.call("/api/batch", token, { requests });
    }
  }

  /** @type {(load: Load) => Promise<Result>} */
  write = (load) => {
    const body = { id: "@ID", owner: "@OWNER", ...NOTE };
    if (load.notes === 1) return this.wrk(load, RECORDS, ["", JSON.stringify(body), ""]);
    return this.wrk(load, "/api/batch", ['{"requests":[', JSON.stringify({ method: "POST", url: RECORDS, body }), "]}"]);
  };

  /** @type {(load: Load) => Promise<Result>} */
  pull = (load) => this.wrk(load, `${RECORDS}?perPage=500&skipTotal=1&sort=updated_at&filter=updated_at%3E0`);

  /** @type {(load: Load) => Promise<Result>} */
  readOne = (load) => this.wrk(load, "/api/collections/users/records/@OWNER");
}
