// Between signing in and an open library: make the key, or get at it.

import { type ReactNode, useCallback, useEffect, useState } from "react";

import { MasterKey } from "../../crypto/master-key";
import { hasCode, SignedOut } from "../../server/errors";
import { Problem } from "../../ui/forms";
import { useLoaded } from "../../ui/hooks";
import { Doorway } from "../../ui/Page";
import { toast } from "../../ui/toasts";
import { SignOut } from "../account/leaving";
import { OtherLibraries } from "../account/OtherLibraries";
import { SignInAgain } from "../sign-in/SignInAgain";
import type { Keyring } from "./keyring";
import type { Passkey } from "./passkey";
import { Protect } from "./Protect";
import { RecoveryCode } from "./RecoveryCode";
import { askTabs } from "./tabs";
import { Unlock } from "./Unlock";

export interface GateProps {
  keyring: Keyring;
  onUnlocked: (master: MasterKey) => Promise<void>;
}

export function KeyGate({ keyring, onUnlocked }: GateProps): ReactNode {
  const look = useCallback(async () => {
    const master = await keyring.withoutPrompt();
    if (master) return onUnlocked(master).then(() => "open" as const);
    return (await keyring.hasKey()) ? "locked" : "new";
  }, [keyring, onUnlocked]);
  const { value: stage, error, problem, reload } = useLoaded(look);
  useEffect(() => askTabs(keyring.api.accountId, onUnlocked), [keyring, onUnlocked]);

  if (error instanceof SignedOut) return <SignInAgain />;
  if (problem) {
    return (
      <Doorway title="Your library cannot be opened yet">
        <Problem text={problem} />
        <button className="primary" onClick={reload}>
          Try again
        </button>
        <SignOut keyring={keyring} className="link" />
      </Doorway>
    );
  }
  if (stage === "new") return <FirstRun keyring={keyring} onUnlocked={onUnlocked} onOvertaken={reload} />;
  return stage === "locked" ? <Unlock keyring={keyring} onUnlocked={onUnlocked} /> : null;
}

/** Nothing is stored until the recovery code has been typed back. */
function FirstRun({ keyring, onUnlocked, onOvertaken }: GateProps & { onOvertaken: () => void }): ReactNode {
  const [draft, setDraft] = useState<{ master: MasterKey; passkey: Passkey | null }>();
  if (!draft) {
    return (
      <Protect
        title="Lock your library"
        onChosen={async (passkey) => setDraft({ master: await MasterKey.generate(), passkey })}
      >
        <SignOut keyring={keyring} className="link" />
        <OtherLibraries />
      </Protect>
    );
  }
  const finish = async (code: string): Promise<void> => {
    try {
      await keyring.setRecoveryCode(draft.master, code, true);
    } catch (error) {
      if (!hasCode(error, "key_exists")) throw error;
      toast("Another device has just set up this library, so the code shown here is not valid. Unlock it instead.");
      return onOvertaken();
    }
    await keyring.protect(draft.master, draft.passkey);
    await onUnlocked(draft.master);
  };
  return (
    <Doorway title="Keep your recovery code">
      <RecoveryCode onTypedBack={finish} />
    </Doorway>
  );
}
