import { type ReactNode, useCallback } from "react";

import type { Api } from "../../server/api";
import { signIns } from "../../server/auth";
import { hasCode, SignedOut } from "../../server/errors";
import { Problem } from "../../ui/forms";
import { useLoaded, useSignal } from "../../ui/hooks";
import { Doorway } from "../../ui/Page";
import { route, to } from "../../ui/router";
import { SignIn } from "../sign-in/SignIn";
import { checkoutUrl } from "./UpgradeSheet";

/** Where the front page's "Get Pro" leads. Paying needs no key, so the library stays locked. */
export function StraightToCheckout({ api }: { api: Api }): ReactNode {
  const leave = useCallback(async () => {
    const interval = route.value.query.get("interval") === "annual" ? "annual" : "monthly";
    await api.reportCampaign();
    // In place of this page, so that going back from the checkout does not lead there again.
    location.replace(await checkoutUrl(api, interval));
  }, [api]);
  const { error, problem } = useLoaded(leave, useSignal(signIns));
  if (error instanceof SignedOut) {
    return (
      <Doorway title="Sign in to get Pro">
        <SignIn />
      </Doorway>
    );
  }
  return (
    <Doorway title={problem ? "The checkout did not open" : "Opening the checkout…"}>
      <Problem
        text={
          hasCode(error, "already_subscribed")
            ? "You have a subscription already. You can manage it in Settings."
            : problem
        }
      />
      {problem && <a href={to("settings")}>Go to Settings</a>}
    </Doorway>
  );
}
