import type { ReactNode } from "react";

import { account } from "../../server/auth";
import { useSignal } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { useWorkspace } from "../shell/workspace";
import { DeleteAccount, SignOut } from "./leaving";

export function AccountSection(): ReactNode {
  const { keyring } = useWorkspace();
  return (
    <Section title="Account">
      <p>You are signed in as {useSignal(account)?.email}.</p>
      <div className="row">
        <SignOut keyring={keyring} />
        <DeleteAccount keyring={keyring} label="Delete account" />
      </div>
    </Section>
  );
}
