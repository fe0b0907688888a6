import { type ReactNode, useCallback, useState } from "react";

import type { MasterKey } from "../../crypto/master-key";
import { account } from "../../server/auth";
import { SignedOut } from "../../server/errors";
import { Check, Field, Form, Problem } from "../../ui/forms";
import { useAction, useLoaded } from "../../ui/hooks";
import { Doorway } from "../../ui/Page";
import { DeleteAccount, SignOut } from "../account/leaving";
import { OtherLibraries } from "../account/OtherLibraries";
import { SignInAgain } from "../sign-in/SignInAgain";
import type { GateProps } from "./KeyGate";
import { askPasskey } from "./passkey";
import { Protect } from "./Protect";
import { CodeField } from "./RecoveryCode";

type Way = "passkey" | "pin" | "recovery" | "sign-in";

export function Unlock({ keyring, onUnlocked }: GateProps): ReactNode {
  const [way, setWay] = useState<Way>("passkey");
  const [borrowed, setBorrowed] = useState<MasterKey>();
  const { value: kept } = useLoaded(useCallback(() => keyring.kept(), [keyring]));
  const orSignIn = (error: unknown): void => {
    if (!(error instanceof SignedOut)) throw error;
    setWay("sign-in");
  };
  if (borrowed) {
    return (
      <Protect
        title="Lock this device"
        onChosen={(passkey) => keyring.protect(borrowed, passkey).then(() => onUnlocked(borrowed))}
        onKeep={kept?.own?.credential_id ? () => onUnlocked(borrowed) : undefined}
      />
    );
  }
  const back = (): void => setWay("passkey");
  switch (way) {
    case "sign-in":
      return <SignInAgain />;
    case "pin":
      return (
        <Typed
          title="Add this device"
          onBack={back}
          onTyped={(pin) => keyring.withPin(pin.normalize("NFKC").replace(/\s/g, "")).then(setBorrowed, orSignIn)}
        >
          <p>On a device that is unlocked, open Settings and choose “Add a device”. It shows a PIN.</p>
          <Field label="PIN" name="code" inputMode="numeric" className="code" autoFocus required />
        </Typed>
      );
    case "recovery":
      return (
        <Typed
          title="Use your recovery code"
          onBack={back}
          onTyped={(code) => keyring.withRecoveryCode(code).then(setBorrowed)}
          footer={
            <>
              <hr />
              <p className="faint small">
                With no passkey, no other device and no code, nobody can decrypt your notes. You can only erase them and
                start again.
              </p>
              <DeleteAccount keyring={keyring} label="Erase everything and start again" />
            </>
          }
        >
          <p>You were shown it when you set up your library. It has six groups of four characters.</p>
          <CodeField />
        </Typed>
      );
    case "passkey":
      return <ByPasskey keyring={keyring} onUnlocked={onUnlocked} onOtherWay={setWay} orSignIn={orSignIn} />;
  }
}

function ByPasskey({
  keyring,
  onUnlocked,
  onOtherWay,
  orSignIn,
}: GateProps & { onOtherWay: (way: Way) => void; orSignIn: (error: unknown) => void }): ReactNode {
  const action = useAction();
  const unlock = async (stays: boolean): Promise<void> => {
    const master = await keyring.withPasskey(await askPasskey());
    if (stays) await keyring.stayUnlocked(master);
    await onUnlocked(master);
  };
  return (
    <Doorway title="Unlock your library">
      <p className="faint">{account.value?.email}</p>
      <Form action={action} onSubmit={(field) => unlock(field("stay") === "on").catch(orSignIn)}>
        <button className="primary" autoFocus>
          Unlock with a passkey
        </button>
        <Check name="stay" label="Stay unlocked on this device" />
        <Problem text={action.problem} />
      </Form>
      <hr />
      <button onClick={() => onOtherWay("pin")}>Use a PIN from another device</button>
      <button onClick={() => onOtherWay("recovery")}>Use my recovery code</button>
      <SignOut keyring={keyring} className="link" />
      <OtherLibraries />
    </Doorway>
  );
}

interface TypedProps {
  title: string;
  onTyped: (code: string) => Promise<void>;
  onBack: () => void;
  footer?: ReactNode;
  children: ReactNode;
}

function Typed({ title, onTyped, onBack, footer, children }: TypedProps): ReactNode {
  const action = useAction();
  return (
    <Doorway title={title}>
      <Form action={action} onSubmit={(field) => onTyped(field("code"))}>
        {children}
        <Problem text={action.problem} />
        <button className="primary">Unlock</button>
        <button type="button" className="link" onClick={onBack}>
          Choose another way
        </button>
      </Form>
      {footer}
    </Doorway>
  );
}
