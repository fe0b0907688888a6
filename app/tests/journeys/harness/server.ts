// The built server, in a folder of its own, and one double for every outside service.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const inApp = (path) => fileURLToPath(new URL(`../../../${path}`, import.meta.url));
const BINARY = process.env.DAYBOOK_BINARY ?? inApp("../target/debug/daybook");

export class Server {
  folder = mkdtempSync(join(tmpdir(), "daybook-app-"));
  env = { DAYBOOK_DATA: join(this.folder, "data"), DAYBOOK_APP: inApp("dist"), DAYBOOK_LISTEN: "127.0.0.1:0" };
  /** What the outside services were sent. */
  heard = [];
  /** By a part of the path. */
  answers = {};

  async start(env = {}) {
    Object.assign(this.env, env);
    this.child = spawn(BINARY, ["serve", "--json"], { env: this.env, stdio: ["ignore", "pipe", "ignore"] });
    const [line] = await once(createInterface(this.child.stdout), "line");
    const { listening, app } = JSON.parse(line);
    this.env.DAYBOOK_LISTEN = new URL(listening).host;
    Object.assign(this, { url: listening, app, keys: this.run("keys") });
    return this;
  }

  /** With a model, Stripe and PostHog. */
  async startWithEverything() {
    const outside = await this.double();
    Object.assign(this.answers, {
      batch: {},
      "prices/month": { unit_amount: 499, currency: "usd" },
      "prices/year": { unit_amount: 3900, currency: "usd" },
      customers: { id: "cus_1" },
      subscriptions: { data: [], has_more: false },
      "checkout/sessions": { id: "cs_1", url: "https://checkout.example/pay" },
    });
    await this.start({
      ANTHROPIC_API_KEY: "key",
      ANTHROPIC_BASE_URL: outside,
      STRIPE_SECRET_KEY: "sk_test",
      STRIPE_BASE_URL: outside,
      STRIPE_PRICE_ID_PRO_MONTHLY: "month",
      STRIPE_PRICE_ID_PRO_ANNUAL: "year",
      POSTHOG_API_KEY: "phc_token",
      POSTHOG_HOST: outside,
    });
  }

  /** Gives its URL. */
  async double() {
    this.outside = createServer(async (request, response) => {
      const body = await text(request);
      this.heard.push({ path: request.url, body });
      const [, answer] = Object.entries(this.answers).find(([part]) => request.url.includes(part)) ?? [];
      response.writeHead(answer ? 200 : 404, {
        "content-type": "application/json",
        "access-control-allow-origin": "*",
      });
      response.end(JSON.stringify(typeof answer === "function" ? answer(body) : (answer ?? {})));
    }).listen(0, "127.0.0.1");
    await once(this.outside, "listening");
    return `http://127.0.0.1:${this.outside.address().port}`;
  }

  async stop() {
    if (this.child?.kill()) await once(this.child, "exit");
    this.child = undefined;
  }

  async remove() {
    await this.stop();
    this.outside?.close().closeAllConnections();
    rmSync(this.folder, { recursive: true });
  }

  words(...args) {
    return execFileSync(BINARY, args, { env: this.env, encoding: "utf8", maxBuffer: 1 << 28, stdio: "pipe" });
  }

  run(...args) {
    return JSON.parse(this.words(...args, "--json"));
  }

  newestMail() {
    const folder = join(this.env.DAYBOOK_DATA, "mail");
    return readFileSync(join(folder, readdirSync(folder).sort().at(-1)), "utf8");
  }

  mailedCode = () => /^(\d{6})\r$/m.exec(this.newestMail())[1];
  mailedLink = () => /^(http\S+)\r$/m.exec(this.newestMail())[1];

  /** The names of those that pages have sent to PostHog. */
  pageEvents() {
    const sent = this.heard
      .filter(({ body }) => body.includes('"batch"'))
      .flatMap(({ body }) => JSON.parse(body).batch);
    return [...new Set(sent.filter((event) => !event.uuid).map(({ event }) => event))].sort();
  }

  async call(path, body, token = this.keys.service_key) {
    const headers = { authorization: `Bearer ${token}`, apikey: this.keys.anon_key };
    const response = await fetch(this.url + path, {
      method: body ? "POST" : "GET",
      headers,
      body: JSON.stringify(body),
    });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  }

  /** A link like the mailed one, without the minute's wait between two mails. */
  async signInLink(email, redirect_to = this.app) {
    return (await this.call("/auth/v1/admin/generate_link", { type: "magiclink", email, redirect_to })).action_link;
  }
}

export const modelSays = (words) => ({
  content: [{ type: "text", text: words }],
  stop_reason: "end_turn",
  usage: { input_tokens: 1, output_tokens: 1 },
});
