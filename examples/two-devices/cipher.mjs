// End-to-end encryption of a note's text. The key never leaves the devices.

const PREFIX = "enc:v2:";
const IV_BYTES = 12;

export class Cipher {
  /** @param {import("node:crypto").webcrypto.CryptoKey} key */
  constructor(key) {
    this.key = key;
  }

  /** @returns {Promise<Cipher>} */
  static async generate() {
    return new Cipher(await crypto.subtle.generateKey({ name: "AES-GCM", length: 256 }, false, ["encrypt", "decrypt"]));
  }

  /**
   * The note's id is authenticated too, so the server cannot pass one note off as another.
   * @param {string} noteId
   * @param {string} text
   * @returns {Promise<string>}
   */
  async encrypt(noteId, text) {
    const iv = crypto.getRandomValues(new Uint8Array(IV_BYTES));
    const algorithm = { name: "AES-GCM", iv, additionalData: Buffer.from(noteId) };
    const sealed = await crypto.subtle.encrypt(algorithm, this.key, Buffer.from(text));
    return PREFIX + Buffer.concat([iv, new Uint8Array(sealed)]).toString("base64");
  }

  /**
   * @param {string} noteId
   * @param {string} stored
   * @returns {Promise<string>}
   */
  async decrypt(noteId, stored) {
    const bytes = Buffer.from(stored.slice(PREFIX.length), "base64");
    const algorithm = { name: "AES-GCM", iv: bytes.subarray(0, IV_BYTES), additionalData: Buffer.from(noteId) };
    return Buffer.from(await crypto.subtle.decrypt(algorithm, this.key, bytes.subarray(IV_BYTES))).toString();
  }
}
