// The wraps of the master key: on the server, and copied on this device so that it unlocks offline.

import { MasterKey } from "../../crypto/master-key";
import { hkdfSecret, randomBytes } from "../../crypto/primitives";
import { type Lock, pinLock, recoveryLock, secretLock, unwrap, type Wrap, wrap } from "../../crypto/wraps";
import { recall, remember } from "../../remembered";
import { Api, type Device } from "../../server/api";
import { hasCode, Offline, SignedOut } from "../../server/errors";
import { Signal } from "../../signal";
import { Database } from "../../store/database";
import { deviceLabel } from "./device-label";
import type { Passkey } from "./passkey";

/** `made_at` rises with each code, so that the newest can be told after the server has gone back in time. */
type RecoveryWrap = Wrap & { made_at?: number };

export interface Kept {
  /** What this device enrols. */
  own?: Wrap;
  /** Those of all devices. */
  listed?: unknown[];
  recovery?: RecoveryWrap;
  /** Present while the device stays unlocked. Scripts can use the secret, and cannot read it. */
  unlocked?: { secret: CryptoKey; wrap: Wrap };
}

/** It outlasts signing out, so that coming back adds no second device. */
function deviceIdFor(accountId: string): string {
  const known = recall(`device.${accountId}`);
  const id = typeof known === "string" ? known : crypto.randomUUID();
  remember(`device.${accountId}`, id);
  return id;
}

export class Keyring {
  readonly db: Database;
  readonly api: Api;
  /** Set while the plan's limit keeps this device off the server's list. */
  readonly isUnlisted = new Signal(false);
  private isOnServer = false;

  constructor(accountId: string) {
    this.db = new Database(accountId);
    this.api = new Api(accountId, deviceIdFor(accountId));
  }

  async kept(): Promise<Kept> {
    return (await this.db.setting<Kept>("keyring").get()) ?? {};
  }

  private keep(news: Kept): Promise<void> {
    return this.db.transaction("rw", this.db.tables, async () =>
      this.db.setting<Kept>("keyring").set({ ...(await this.kept()), ...news }),
    );
  }

  /** Copies the server's wraps to this device. */
  async refresh(): Promise<{ devices: Device[]; isRecoveryLost: boolean }> {
    const [devices, reply] = await Promise.all([this.api.devices(), this.api.recoveryKey()]);
    const [theirs, { recovery: ours }] = [reply?.wrapped_key as RecoveryWrap | undefined, await this.kept()];
    const isRecoveryLost = ours !== undefined && (!theirs || (theirs.made_at ?? Infinity) < (ours.made_at ?? 0));
    await this.keep({ listed: devices.map((device) => device.wrapped_key), recovery: isRecoveryLost ? ours : theirs });
    return { devices, isRecoveryLost };
  }

  /** Whether the library has a key yet. The server is asked only if this device knows of none. */
  async hasKey(): Promise<boolean> {
    const knows = ({ own, listed, recovery }: Kept): boolean => Boolean(own ?? recovery ?? listed?.length);
    if (knows(await this.kept())) return true;
    await this.refresh();
    return knows(await this.kept());
  }

  /** Whether a passkey of this device would still open the library once the device has forgotten all. */
  async hasListedPasskey(): Promise<boolean> {
    const { own, listed = [] } = await this.kept();
    return (
      own?.credential_id !== undefined && listed.some((it) => (it as Wrap | null)?.wrapped_key === own.wrapped_key)
    );
  }

  /** Makes the next `keepOnServer` look again. */
  doubt(): void {
    this.isOnServer = false;
  }

  /** Enrols this device, and gives back a recovery key that the server has lost. */
  async keepOnServer(): Promise<void> {
    if (this.isOnServer) return;
    const { devices, isRecoveryLost } = await this.refresh();
    const { own, recovery } = await this.kept();
    if (isRecoveryLost) await this.api.setRecoveryKey({ wrapped_key: recovery });
    const listed = devices.find((device) => device.id === this.api.deviceId)?.wrapped_key as Wrap | undefined;
    const isListed = !own || listed?.wrapped_key === own.wrapped_key || (await this.enrol(own, devices));
    this.isUnlisted.set(!isListed);
    this.isOnServer = true;
  }

  /** False if the plan has no room for this device. */
  private async enrol(own: Wrap, devices: Device[]): Promise<boolean> {
    try {
      await this.api.enrol(deviceLabel(), own);
    } catch (error) {
      if (hasCode(error, "limit_reached")) return false;
      throw error;
    }
    const others = devices.filter(({ id }) => id !== this.api.deviceId);
    await this.keep({ listed: [own, ...others.map((device) => device.wrapped_key)] });
    return true;
  }

  async withoutPrompt(): Promise<MasterKey | null> {
    const { unlocked } = await this.kept();
    const raw = unlocked && (await unwrap([unlocked.wrap], secretLock(unlocked.secret)));
    return raw ? MasterKey.of(raw) : null;
  }

  async withPasskey(passkey: Passkey): Promise<MasterKey> {
    const open = async (): ReturnType<typeof unwrap> => {
      const { own, listed = [] } = await this.kept();
      return unwrap([own, ...listed], secretLock(passkey.secret));
    };
    const raw = (await open()) ?? (await this.refresh().then(open));
    if (!raw) throw new Error("That passkey does not open this library. Try another, or choose another way below.");
    const master = await MasterKey.of(raw, passkey.secret);
    if (!(await this.kept()).own) await this.protect(master, passkey);
    return master;
  }

  async withPin(pin: string): Promise<MasterKey> {
    const offer = await this.api.readOffer();
    if (!offer)
      throw new Error("No PIN is waiting, or it has expired. Choose “Add a device” on the other device first.");
    const master = await this.opened(
      [offer.wrapped_key],
      pinLock(pin),
      "That is not the PIN that the other device shows.",
    );
    await this.api.withdrawOffer();
    return master;
  }

  async withRecoveryCode(code: string): Promise<MasterKey> {
    // The copy on this device serves only while the server cannot say that the code was replaced.
    await this.refresh().catch((error: unknown) => {
      if (!(error instanceof Offline || error instanceof SignedOut)) throw error;
    });
    const { recovery } = await this.kept();
    if (!recovery) throw new Error("This library has no recovery code. Use a passkey, or a PIN from another device.");
    return this.opened(
      [recovery],
      recoveryLock(code),
      "That is not this library's recovery code. Only the newest one works.",
    );
  }

  private async opened(wraps: unknown[], lock: Lock, refusal: string): Promise<MasterKey> {
    const raw = await unwrap(wraps, lock);
    if (!raw) throw new Error(refusal);
    return MasterKey.of(raw);
  }

  /** Sets how this device unlocks. Without a passkey it stays unlocked. */
  async protect(master: MasterKey, passkey: Passkey | null): Promise<void> {
    if (passkey) {
      const wrapped = await wrap(master.raw, secretLock(passkey.secret));
      await this.keep({
        own: { ...wrapped, credential_id: passkey.id, rp_id: location.hostname },
        unlocked: undefined,
      });
    } else {
      await this.stayUnlocked(master);
      await this.keep({ own: (await this.kept()).unlocked?.wrap });
    }
    this.doubt();
  }

  /** Null makes the device ask again. */
  async stayUnlocked(master: MasterKey | null): Promise<void> {
    const secret = await hkdfSecret(randomBytes(32));
    await this.keep({ unlocked: master ? { secret, wrap: await wrap(master.raw, secretLock(secret)) } : undefined });
  }

  /** `first` is for a key that was just made, and fails if another device was quicker. */
  async setRecoveryCode(master: MasterKey, code: string, first = false): Promise<void> {
    if (!first) await this.refresh();
    const made_at = Math.max(Date.now(), ((await this.kept()).recovery?.made_at ?? 0) + 1);
    const recovery = { ...(await wrap(master.raw, recoveryLock(code))), made_at };
    await this.api.setRecoveryKey({ wrapped_key: recovery, first }).catch(async (error: unknown) => {
      // An earlier try may have arrived without its answer.
      const stored = hasCode(error, "key_exists") && (await this.api.recoveryKey());
      if (!stored || !(await unwrap([stored.wrapped_key], recoveryLock(code)))) throw error;
    });
    await this.keep({ recovery });
  }
}
