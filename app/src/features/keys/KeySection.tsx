import { type ReactNode, useCallback, useState } from "react";

import { Check, Problem } from "../../ui/forms";
import { useAction, useLoaded } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { Sheet } from "../../ui/Sheet";
import { toast } from "../../ui/toasts";
import { useWorkspace } from "../shell/workspace";
import { makeOwnPasskey } from "./Protect";
import { RecoveryCode } from "./RecoveryCode";
import { lockTabs } from "./tabs";

export function KeySection(): ReactNode {
  const { keyring, store, api, syncer } = useWorkspace();
  const { value: kept, reload } = useLoaded(useCallback(() => keyring.kept(), [keyring]));
  const [isReplacing, setIsReplacing] = useState(false);
  const action = useAction();
  const run = (work: () => Promise<unknown>): void => action.run(() => work().then(reload));
  const addPasskey = async (): Promise<void> => {
    await keyring.protect(store.master, await makeOwnPasskey());
    await syncer.sync();
  };
  const replace = async (code: string): Promise<void> => {
    await keyring.setRecoveryCode(store.master, code);
    setIsReplacing(false);
    reload();
    toast("Your new recovery code is set. Earlier ones no longer work.");
  };
  return (
    <Section title="Passkey and recovery">
      {kept?.own?.credential_id ? (
        <Check
          label="Stay unlocked on this device"
          checked={kept.unlocked !== undefined}
          onChange={({ target }) => run(() => keyring.stayUnlocked(target.checked ? store.master : null))}
        />
      ) : (
        kept && <p>This device has no passkey, so it stays unlocked.</p>
      )}
      {kept && !kept.recovery && (
        <p className="notice">You have no recovery code. Make one, in case you lose your devices.</p>
      )}
      <Problem text={action.problem} />
      <div className="row">
        <button onClick={() => setIsReplacing(true)}>Make a new recovery code</button>
        {kept && !kept.own?.credential_id && <button onClick={() => run(addPasskey)}>Make a passkey</button>}
        {kept && !kept.unlocked && <button onClick={() => lockTabs(api.accountId)}>Lock now</button>}
      </div>
      {isReplacing && (
        <Sheet title="A new recovery code" onClose={() => setIsReplacing(false)}>
          <RecoveryCode onTypedBack={replace} />
        </Sheet>
      )}
    </Section>
  );
}
