// The way in: signed out, locked, or open.

import { type ReactNode, useCallback, useEffect, useMemo, useState } from "react";

import type { MasterKey } from "../../crypto/master-key";
import { account, auth } from "../../server/auth";
import { useLoaded, useSignal } from "../../ui/hooks";
import { Doorway } from "../../ui/Page";
import { go, route, to } from "../../ui/router";
import { listThisLibrary, OtherLibraries } from "../account/OtherLibraries";
import { KeyGate } from "../keys/KeyGate";
import { Keyring } from "../keys/keyring";
import { shareWithTabs } from "../keys/tabs";
import { StraightToCheckout } from "../plan/StraightToCheckout";
import { SignIn, UPGRADE } from "../sign-in/SignIn";
import { SIGN_IN_AGAIN, SignInAgain } from "../sign-in/SignInAgain";
import { hasForeignScript } from "../sign-in/Turnstile";
import { Shell } from "./Shell";
import { Workspace, WorkspaceContext } from "./workspace";

/** A mailed link and Google both come back with the outcome in the URL's fragment. */
async function takeLanding(): Promise<string | null> {
  if (!/access_token=|error/.test(location.hash)) return null;
  const { error } = await auth.initialize();
  go(route.value.screen === SIGN_IN_AGAIN && !error ? to("") : route.value.href, { replace: true });
  return error?.message ?? null;
}

const landing = takeLanding();
const getLanding = (): Promise<string | null> => landing;

export function Entrance(): ReactNode {
  const who = useSignal(account);
  const { value: landingProblem } = useLoaded(getLanding);
  if (!isSecureContext) {
    return (
      <Doorway title="This address is not secure">
        <p>Browsers encrypt only on pages that begin with https, or on localhost. Open the app at such an address.</p>
      </Doorway>
    );
  }
  if (landingProblem === undefined) return null;
  if (who && route.value.screen === SIGN_IN_AGAIN) return <SignInAgain />;
  if (who) return <Locked key={who.id} accountId={who.id} />;
  return (
    <Doorway title={route.value.screen === UPGRADE ? "Sign in to get Pro" : "Sign in"}>
      <p className="faint">Your notes are encrypted on your device, and they are with you offline.</p>
      <SignIn problem={landingProblem} />
      <OtherLibraries />
    </Doorway>
  );
}

let openedFor: string | undefined;

function Locked({ accountId }: { accountId: string }): ReactNode {
  const keyring = useMemo(() => new Keyring(accountId), [accountId]);
  const [workspace, setWorkspace] = useState<Workspace>();
  const open = useMemo(() => {
    let opening: Promise<Workspace> | undefined;
    // Another tab's key can arrive while the person is unlocking this one.
    return (master: MasterKey) =>
      (opening ??= Workspace.open(keyring, master).catch((error: unknown) => {
        opening = undefined;
        throw error;
      }));
  }, [keyring]);
  const onUnlocked = useCallback(
    async (master: MasterKey) => {
      setWorkspace(await open(master));
      listThisLibrary();
      shareWithTabs(accountId, master);
    },
    [open, accountId],
  );
  // The captcha's script and another account's open library must both be gone before a key is in this page.
  const [isTainted] = useState(() => hasForeignScript() || (openedFor ?? accountId) !== accountId);
  useEffect(() => {
    openedFor = accountId;
    if (isTainted) location.reload();
  }, [accountId, isTainted]);
  const isBuying = route.value.screen === UPGRADE;
  useEffect(() => void (isBuying || keyring.api.reportCampaign()), [keyring, isBuying]);
  if (isTainted) return null;
  if (isBuying) return <StraightToCheckout api={keyring.api} />;
  if (!workspace) return <KeyGate keyring={keyring} onUnlocked={onUnlocked} />;
  return (
    <WorkspaceContext value={workspace}>
      <Shell />
    </WorkspaceContext>
  );
}
