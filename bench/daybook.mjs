// Daybook as it ships: sign-in, sealing, hashing and an fsync before every acknowledgement.

import { writeFileSync } from "node:fs";

import { ACCOUNTS, NOTE, Server, freePort, run, until } from "./measure.mjs";

/** @import { Load, Result } from "./measure.mjs" */

export const BINARY = "target/release/daybook";

export class Daybook extends Server {
  pushedBytes = 0;

  /**
   * @param {number} port
   * @param {string[]} settings
   */
  constructor(port, settings) {
    super(port, BINARY, ["serve", "--listen", `127.0.0.1:${port}`, ...settings]);
    this.settings = settings;
  }

  /**
   * @param {string[]} settings
   * @returns {Promise<Daybook>}
   */
  static async start(settings) {
    const server = new Daybook(await freePort(), settings);
    await until(() => server.call("/health"));
    return server;
  }

  /**
   * @param {number} [count]
   * @returns {Promise<this>}
   */
  async signUp(count = ACCOUNTS) {
    const keys = await this.command("keys");
    const accounts = [];
    for (let n = 0; n < count; n++) {
      const login = { email: `u${n}@example.com`, password: "benchmark", email_confirm: true };
      await this.call("/auth/v1/admin/users", keys.service_key, login);
      const session = await this.call("/auth/v1/token?grant_type=password", keys.anon_key, login);
      accounts.push({ token: session.access_token, id: session.user.id });
    }
    return this.calledBy(accounts);
  }

  /**
   * @param {Server["accounts"]} accounts
   * @returns {this}
   */
  calledBy(accounts) {
    this.accounts = accounts;
    writeFileSync(this.callersFile, accounts.map(({ token, id }) => `${token} ${id}\n`).join(""));
    return this;
  }

  /**
   * @param {string} name
   * @returns {Promise<any>}
   */
  async command(name) {
    return JSON.parse((await run(BINARY, [name, "--json", ...this.settings])).stdout);
  }

  /**
   * @param {string} token
   * @param {number} count
   * @returns {Promise<number>} the last change_seq
   */
  async push(token, count) {
    const changes = Array.from({ length: count }, () => ({ table: "notes", record: { id: crypto.randomUUID(), ...NOTE } }));
    this.pushedBytes += JSON.stringify(changes[0]).length * count;
    return (await this.call("/v1/sync/push", token, { changes })).results.at(-1).change_seq;
  }

  /** @returns {Promise<void>} */
  caughtUp() {
    return until(async () => (await this.call("/health")).views.every((/** @type {{ lag: number }} */ view) => view.lag === 0));
  }

  /**
   * @param {number} notes for each account, a multiple of 500
   * @returns {Promise<void>}
   */
  async fill(notes) {
    const turns = Array.from({ length: notes / 500 }, () => this.accounts).flat().values();
    const writer = async () => {
      for (const { token } of turns) await this.push(token, 500);
    };
    await Promise.all([writer(), writer(), writer()]);
    await this.caughtUp();
  }

  /** @type {(load: Load) => Promise<Result>} */
  write = (load) => {
    const change = JSON.stringify({ table: "notes", record: { id: "@ID", ...NOTE } });
    return this.wrk(load, "/v1/sync/push", ['{"changes":[', change, "]}"], () => this.caughtUp());
  };

  /** @type {(load: Load) => Promise<Result>} */
  pull = (load) => this.wrk(load, "/v1/sync/pull?after=0&limit=500");

  /** @type {(load: Load) => Promise<Result>} */
  pullByRest = (load) => this.wrk(load, "/rest/v1/notes?select=*&change_seq=gt.0&order=change_seq.asc&limit=500");

  /** @type {(load: Load) => Promise<Result>} */
  readOne = (load) => this.wrk(load, "/functions/v1/me-entitlements");
}
