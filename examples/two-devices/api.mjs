// Daybook's HTTP routes, as far as this example needs them.

/** @typedef {{ id: string, updated_at: number, deleted?: boolean, text?: string, [column: string]: unknown }} Row */
/** @typedef {{ table: string, record: Row }} Change */
/** @typedef {{ status: "applied" | "duplicate" | "superseded" | "rejected", message?: string }} Result */
/** @typedef {{ version: number, status: string, device: string | null, record: Row }} Version */

export class Api {
  /**
   * @param {string} url
   * @param {Record<string, string>} headers
   */
  constructor(url, headers) {
    this.url = url;
    this.headers = headers;
  }

  /**
   * @template T
   * @param {string} path
   * @param {object} [body] makes it a POST
   * @returns {Promise<T>}
   */
  async call(path, body) {
    const response = await fetch(this.url + path, {
      method: body ? "POST" : "GET",
      headers: { ...this.headers, "content-type": "application/json" },
      body: JSON.stringify(body),
    }).catch(() => {
      throw new Error(`nothing answers at ${this.url}; start \`daybook serve\`, or set DAYBOOK_URL`);
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${path} answered ${response.status}: ${text}`);
    return JSON.parse(text);
  }

  /**
   * @param {{ email: string, password: string }} login
   * @param {string} deviceId
   * @returns {Promise<Api>}
   */
  async signIn(login, deviceId) {
    /** @type {{ access_token: string }} */
    const session = await this.call("/auth/v1/token?grant_type=password", login);
    return new Api(this.url, { authorization: `Bearer ${session.access_token}`, "x-device-id": deviceId });
  }

  /**
   * @param {Change[]} changes
   * @returns {Promise<{ results: Result[] }>}
   */
  push(changes) {
    return this.call("/v1/sync/push", { changes });
  }

  /**
   * @param {number} after
   * @returns {Promise<{ changes: Change[], cursor: number, more: boolean }>}
   */
  pull(after) {
    return this.call(`/v1/sync/pull?after=${after}`);
  }

  /**
   * @param {string} noteId
   * @returns {Promise<{ versions: Version[] }>}
   */
  history(noteId) {
    return this.call(`/v1/records/notes/${encodeURIComponent(noteId)}/history`);
  }

  /**
   * @param {string} noteId
   * @param {number} version
   * @returns {Promise<Result>}
   */
  restore(noteId, version) {
    return this.call(`/v1/records/notes/${encodeURIComponent(noteId)}/restore`, { version });
  }
}
