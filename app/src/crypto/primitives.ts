// Every call to WebCrypto that the formats share.

export type Bytes = Uint8Array<ArrayBuffer>;

const IV_BYTES = 12;
/** `String.fromCharCode` takes only so many arguments. */
const CHUNK_BYTES = 8192;

export const randomBytes = (count: number): Bytes => crypto.getRandomValues(new Uint8Array(count));

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
export const utf8 = (text: string): Bytes => encoder.encode(text);
export const fromUtf8 = (bytes: Bytes): string => decoder.decode(bytes);

export const toHex = (bytes: Bytes): string => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

export function toBase64(bytes: Bytes): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    binary += String.fromCharCode(...bytes.subarray(at, at + CHUNK_BYTES));
  }
  return btoa(binary);
}

export function fromBase64(text: string): Bytes {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export interface Encrypted {
  iv: Bytes;
  ciphertext: Bytes;
}

export const gcmKey = (raw: Bytes): Promise<CryptoKey> =>
  crypto.subtle.importKey("raw", raw, "AES-GCM", false, ["encrypt", "decrypt"]);

export async function encrypt(key: CryptoKey, plain: Bytes, boundTo = ""): Promise<Encrypted> {
  const iv = randomBytes(IV_BYTES);
  const ciphertext = await crypto.subtle.encrypt({ name: "AES-GCM", iv, additionalData: utf8(boundTo) }, key, plain);
  return { iv, ciphertext: new Uint8Array(ciphertext) };
}

/** Rejects if the key is wrong, or if anything was altered. */
export async function decrypt(key: CryptoKey, { iv, ciphertext }: Encrypted, boundTo = ""): Promise<Bytes> {
  return new Uint8Array(
    await crypto.subtle.decrypt({ name: "AES-GCM", iv, additionalData: utf8(boundTo) }, key, ciphertext),
  );
}

/** A secret that scripts can derive keys from, and cannot read. */
export const hkdfSecret = (raw: Bytes): Promise<CryptoKey> =>
  crypto.subtle.importKey("raw", raw, "HKDF", false, ["deriveBits"]);

export async function hkdf(secret: CryptoKey, salt: Bytes, info: string, bytes = 32): Promise<Bytes> {
  const parameters = { name: "HKDF", hash: "SHA-256", salt, info: utf8(info) };
  return new Uint8Array(await crypto.subtle.deriveBits(parameters, secret, bytes * 8));
}

export async function pbkdf2(password: string, salt: Bytes, iterations: number): Promise<Bytes> {
  const secret = await crypto.subtle.importKey("raw", utf8(password), "PBKDF2", false, ["deriveBits"]);
  return new Uint8Array(
    await crypto.subtle.deriveBits({ name: "PBKDF2", hash: "SHA-256", salt, iterations }, secret, 256),
  );
}

export const hmacKey = (raw: Bytes): Promise<CryptoKey> =>
  crypto.subtle.importKey("raw", raw, { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);

export const hmac = async (key: CryptoKey, text: string): Promise<string> =>
  toHex(new Uint8Array(await crypto.subtle.sign("HMAC", key, utf8(text))));

export const sha256 = async (text: string): Promise<Bytes> =>
  new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(text)));
