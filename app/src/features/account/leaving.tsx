// Signing out and deleting the account. Neither needs the key, so both work while the library is locked.

import { type ReactNode, useState } from "react";

import { account, forgetAccount } from "../../server/auth";
import { count } from "../../ui/format";
import { Field } from "../../ui/forms";
import { to } from "../../ui/router";
import { Confirm } from "../../ui/Sheet";
import { attempt } from "../../ui/toasts";
import type { Keyring } from "../keys/keyring";
import { unlistThisLibrary } from "./OtherLibraries";

async function leave({ db }: Keyring): Promise<void> {
  unlistThisLibrary();
  await forgetAccount();
  await db.delete();
  location.assign(to(""));
}

export function SignOut({ keyring, className }: { keyring: Keyring; className?: string }): ReactNode {
  const [stakes, setStakes] = useState<{ unsent: number; needsCode: boolean }>();
  const begin = async (): Promise<void> => {
    const { db } = keyring;
    const unsent = (await db.outbox.count()) + (await db.photos.filter((photo) => photo.state !== "stored").count());
    const { own } = await keyring.kept();
    const needsCode = own !== undefined && !(await keyring.hasListedPasskey());
    if (unsent > 0 || needsCode) setStakes({ unsent, needsCode });
    else await leave(keyring);
  };
  return (
    <>
      <button className={className} onClick={() => attempt(begin())}>
        Sign out
      </button>
      {stakes && (
        <Confirm
          title="Sign out?"
          verb="Sign out anyway"
          onConfirm={() => leave(keyring)}
          onClose={() => setStakes(undefined)}
        >
          <p>Signing out removes your library from this device.</p>
          {stakes.unsent > 0 && (
            <p className="notice bad">
              The server does not have {count(stakes.unsent, "change")} from this device yet. You would lose that work.
            </p>
          )}
          {stakes.needsCode && <p>To come back, you will need your recovery code or another device.</p>}
        </Confirm>
      )}
    </>
  );
}

export function DeleteAccount({ keyring, label }: { keyring: Keyring; label: string }): ReactNode {
  const [typed, setTyped] = useState<string>();
  const email = account.value?.email ?? "";
  const erase = async (): Promise<void> => {
    if (typed?.trim().toLowerCase() !== email.toLowerCase()) throw new Error(`Type ${email} to confirm.`);
    await keyring.api.deleteAccount();
    await leave(keyring);
  };
  return (
    <>
      <button className="wary" onClick={() => setTyped("")}>
        {label}
      </button>
      {typed !== undefined && (
        <Confirm
          title="Delete your account?"
          verb="Delete my account"
          onConfirm={erase}
          onClose={() => setTyped(undefined)}
        >
          <p>
            Your notes, their history and your photos are erased from the server and from this device, and any
            subscription ends. This cannot be undone. Your other devices keep their copies until you sign out there.
          </p>
          <Field
            label={`Type ${email} to confirm`}
            value={typed}
            onChange={({ target }) => setTyped(target.value)}
            inputMode="email"
            autoCapitalize="none"
          />
        </Confirm>
      )}
    </>
  );
}
