import { type ReactNode, useState } from "react";

import brand from "../../../brand.json";
import { newRecoveryCode, plainCode } from "../../crypto/wraps";
import { account } from "../../server/auth";
import { download } from "../../ui/download";
import { Field, Form, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";

export const CodeField = (): ReactNode => (
  <Field
    label="Recovery code"
    name="code"
    className="code"
    autoCapitalize="characters"
    spellCheck={false}
    autoFocus
    required
  />
);

/** Shows a new code, and hides it while it is typed back: a code that was never kept is no way in. */
export function RecoveryCode({ onTypedBack }: { onTypedBack: (code: string) => Promise<void> }): ReactNode {
  const [code] = useState(newRecoveryCode);
  const [isShown, setIsShown] = useState(true);
  const action = useAction();
  const save = (): void =>
    download(
      `${brand.name} recovery code.txt`,
      new Blob([`${brand.name} recovery code for ${account.value?.email}\n\n${code}\n`]),
    );
  const confirm = async (typed: string): Promise<void> => {
    if (plainCode(typed) !== plainCode(code)) throw new Error("That is not the code that was shown. Look at it again.");
    await onTypedBack(code);
  };
  if (isShown) {
    return (
      <>
        <p>
          If you lose your devices, this code is the only way back to your notes. Nobody can reset it for you. Write it
          down, or keep it in a password manager.
        </p>
        <output className="secret" aria-label="Your recovery code">
          {code}
        </output>
        <button onClick={save}>Save it as a file</button>
        <button className="primary" onClick={() => setIsShown(false)}>
          I have kept it
        </button>
      </>
    );
  }
  return (
    <Form action={action} onSubmit={(field) => confirm(field("code"))}>
      <p>Type the code from where you have kept it.</p>
      <CodeField />
      <Problem text={action.problem} />
      <button className="primary">Confirm</button>
      <button type="button" className="link" onClick={() => setIsShown(true)}>
        Show the code again
      </button>
    </Form>
  );
}
