import type { ReactNode } from "react";

import { account } from "../../server/auth";
import { Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { Doorway } from "../../ui/Page";
import { deviceLabel } from "./device-label";
import { makePasskey, type Passkey } from "./passkey";

export const makeOwnPasskey = (): Promise<Passkey> => makePasskey(`${account.value?.email} (${deviceLabel()})`);

interface Props {
  title: string;
  onChosen: (passkey: Passkey | null) => Promise<void>;
  /** For a device that has a passkey, which either other choice replaces. */
  onKeep?: () => Promise<void>;
  children?: ReactNode;
}

/** Asks how this device should unlock from now on. */
export function Protect({ title, onChosen, onKeep, children }: Props): ReactNode {
  const action = useAction();
  return (
    <Doorway title={title}>
      <p>
        The text of your notes is encrypted with a key that only your devices have. A passkey opens it with your
        fingerprint, face or screen lock.
      </p>
      {onKeep && (
        <>
          <button className="primary" onClick={() => action.run(onKeep)}>
            Keep my passkey
          </button>
          <p className="faint small">If you have lost it, choose one of these in its place.</p>
        </>
      )}
      <button
        className={onKeep ? undefined : "primary"}
        onClick={() => action.run(async () => onChosen(await makeOwnPasskey()))}
      >
        Make a passkey
      </button>
      <Problem text={action.problem} />
      <hr />
      <p className="faint small">
        Without a passkey this browser stays unlocked, so anybody who can use it can read your notes.
      </p>
      <button onClick={() => action.run(() => onChosen(null))}>Go on without a passkey</button>
      {children}
    </Doorway>
  );
}
