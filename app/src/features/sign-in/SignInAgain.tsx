import { type ReactNode, useEffect } from "react";

import { account, signIns } from "../../server/auth";
import { Doorway } from "../../ui/Page";
import { to } from "../../ui/router";
import { SignIn } from "./SignIn";

export const SIGN_IN_AGAIN = "sign-in";

/** A page of its own, reached and left by a full load, so that the captcha's script never runs beside a key. */
export function SignInAgain(): ReactNode {
  useEffect(() => signIns.subscribe(() => location.replace(to(""))), []);
  return (
    <Doorway title="Sign in again">
      <p>Your sign-in has ended. Your notes are still on this device, with every change that you have made.</p>
      <SignIn email={account.value?.email} />
      <a href={to("")}>Back to my notes</a>
    </Doorway>
  );
}
