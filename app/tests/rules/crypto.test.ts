import { expect, test } from "vitest";

import { MasterKey, normalise } from "../../src/crypto/master-key";
import { encrypt, gcmKey, hkdf, hkdfSecret, sha256, toBase64, toHex, utf8 } from "../../src/crypto/primitives";
import { newPin, newRecoveryCode, pinLock, recoveryLock, secretLock, unwrap, wrap } from "../../src/crypto/wraps";
import vectors from "./crypto-vectors.json";

const bytes = (hex) => new Uint8Array(Buffer.from(hex, "hex"));
const master = await MasterKey.of(bytes(vectors.master_key));

/** Runs the work with these values as its randomness, in order. */
async function withRandom(values, work) {
  const real = crypto.getRandomValues;
  crypto.getRandomValues = () => bytes(values.shift());
  try {
    return await work();
  } finally {
    crypto.getRandomValues = real;
  }
}

test("passkey and PIN wraps are the native client's, byte for byte", async () => {
  expect(toHex(await sha256("surfc-prf-eval-v1"))).toBe(vectors.prf_eval_salt);
  for (const { prf, pin, salt, iv, blob } of [...vectors.wrap, ...vectors.pin_transfer]) {
    const lock = pin ? pinLock(pin) : secretLock(await hkdfSecret(bytes(prf)));
    expect(await withRandom([salt, iv], () => wrap(master.raw, lock))).toEqual(blob);
    expect(await unwrap([null, { iv: "?" }, blob], lock)).toEqual(master.raw);
  }
  expect(await unwrap([vectors.wrap[0].blob], secretLock(await hkdfSecret(bytes(vectors.wrap[1].prf))))).toBeNull();
});

test("sealed text is the native client's, byte for byte", async () => {
  for (const { note_id, iv, plaintext, sealed } of vectors.enc_v2) {
    expect(await withRandom([iv], () => master.seal(plaintext, note_id))).toBe(sealed);
    expect(await master.open(sealed, note_id)).toBe(plaintext);
  }
  for (const { plaintext, sealed } of vectors.enc_v1) expect(await master.open(sealed, "any")).toBe(plaintext);
  for (const { note_id, sealed } of vectors.must_not_open) expect(await master.open(sealed, note_id)).toBeNull();
  expect(await master.open("never sealed", "n")).toBeNull();
});

test("the oldest notes open with the secret of the passkey that sealed them", async () => {
  const secret = await hkdfSecret(bytes(vectors.wrap[0].prf));
  const key = await gcmKey(await hkdf(secret, new Uint8Array(32), "surfc-note-encryption-v1"));
  const { iv, ciphertext } = await encrypt(key, utf8("old"));
  const sealed = `enc:v1:${toBase64(iv)}.${toBase64(ciphertext)}`;
  expect(await master.open(sealed, "n")).toBeNull();
  expect(await (await MasterKey.of(master.raw, secret)).open(sealed, "n")).toBe("old");
});

test.each(vectors.content_tag)("content tag: $why", async ({ text, book_id, normalised, tag }) => {
  expect(normalise(text)).toBe(normalised);
  expect(await master.contentTag(text, book_id)).toBe(tag);
});

test("a recovery code works however it is typed, and no other does", async () => {
  const wrapped = await wrap(master.raw, recoveryLock("01AB-CDEF-GHJK-MNPQ-RSTV-WXYZ"));
  expect(await unwrap([wrapped], recoveryLock(" olab cdef ghjk mnpq rstv ｗxyz\n"))).toEqual(master.raw);
  expect(await unwrap([wrapped], recoveryLock(newRecoveryCode()))).toBeNull();
  expect(newRecoveryCode()).toMatch(/^[0-9A-Z]{4}(-[0-9A-Z]{4}){5}$/);
  expect(newPin()).toMatch(/^\d{6}$/);
});
