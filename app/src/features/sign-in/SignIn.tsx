import { isAuthRetryableFetchError } from "@supabase/auth-js";
import { type ReactNode, useEffect, useState } from "react";

import { withCampaign } from "../../funnel/campaign";
import { track } from "../../funnel/track";
import { auth } from "../../server/auth";
import { asSentence, Offline } from "../../server/errors";
import { currentSite, type Site } from "../../server/site";
import { Field, Form, Problem } from "../../ui/forms";
import { useAction, useLoaded } from "../../ui/hooks";
import { route } from "../../ui/router";
import { Turnstile } from "./Turnstile";

/** The screen that leads through sign-in to the checkout. */
export const UPGRADE = "upgrade";

const WORDS: Record<string, string> = {
  otp_expired: "That code is wrong or too old. Check the newest mail, or ask for another.",
  captcha_failed: "The check that you are a person did not pass. Try again.",
  signup_disabled: "This server takes new readers only by invitation.",
};

function check({ error }: { error: (Error & { code?: string; status?: number }) | null }): void {
  if (!error) return;
  if (isAuthRetryableFetchError(error)) {
    throw error.status ? new Error("The server cannot sign you in just now. Try again in a moment.") : new Offline();
  }
  throw new Error(WORDS[error.code ?? ""] ?? error.message);
}

const here = (): string => withCampaign(route.value.href);

function noteStart(method: "mail" | "google"): void {
  if (route.value.screen === UPGRADE) track("upgrade_gate_auth_started", { method });
}

export function SignIn({ email = "", problem }: { email?: string; problem?: string | null }): ReactNode {
  const { value: site, problem: siteProblem, reload } = useLoaded(currentSite);
  const [sentTo, setSentTo] = useState<string>();
  const google = useAction();
  useEffect(() => track("auth_landing_viewed", {}), []);
  if (!site) {
    return (
      <>
        <Problem text={siteProblem} />
        {siteProblem && <button onClick={reload}>Try again</button>}
      </>
    );
  }
  if (sentTo) return <CodeForm site={site} email={sentTo} onBack={() => setSentTo(undefined)} />;
  const withGoogle = async (): Promise<void> => {
    noteStart("google");
    check(await auth.signInWithOAuth({ provider: "google", options: { redirectTo: here() } }));
  };
  return (
    <>
      <Problem text={google.problem ?? (problem && asSentence(problem))} />
      {site.mail && <MailForm site={site} email={email} onSent={setSentTo} />}
      {site.google && <button onClick={() => google.run(withGoogle)}>Continue with Google</button>}
      {!site.mail && !site.google && (
        <Problem text="Nobody can sign in yet: this server has neither mail nor Google set up." />
      )}
      {site.signups === "invite-only" && <p className="faint small">New readers need an invitation.</p>}
    </>
  );
}

function MailForm({ site, email, onSent }: { site: Site; email: string; onSent: (email: string) => void }): ReactNode {
  const action = useAction();
  const [captchaToken, setCaptchaToken] = useState<string>();
  const [attempts, setAttempts] = useState(0);
  const siteKey = site.captcha_required ? site.turnstile_site_key : null;
  const send = async (address: string): Promise<void> => {
    if (siteKey && !captchaToken) throw new Error("Wait for the check that you are a person, and try again.");
    noteStart("mail");
    const outcome = await auth.signInWithOtp({ email: address, options: { captchaToken, emailRedirectTo: here() } });
    // A token passes only once.
    setCaptchaToken(undefined);
    setAttempts(attempts + 1);
    check(outcome);
    onSent(address);
  };
  return (
    <Form action={action} onSubmit={(field) => send(field("email"))}>
      <Field label="Email address" name="email" type="email" autoComplete="email" defaultValue={email} required />
      {siteKey && <Turnstile key={attempts} siteKey={siteKey} onToken={setCaptchaToken} />}
      {site.captcha_required && !siteKey && (
        <Problem text="Signing in by mail cannot work: this server asks for a captcha, and its operator has not set TURNSTILE_SITE_KEY." />
      )}
      <Problem text={action.problem} />
      <button className="primary">Mail me a code</button>
    </Form>
  );
}

function CodeForm({ site, email, onBack }: { site: Site; email: string; onBack: () => void }): ReactNode {
  const action = useAction();
  const verify = async (code: string): Promise<void> =>
    check(await auth.verifyOtp({ email, token: code.normalize("NFKC").replace(/\D/g, ""), type: "email" }));
  return (
    <Form action={action} onSubmit={(field) => verify(field("code"))}>
      {site.mail_folder ? (
        <p className="notice">
          This server sends no mail. The code for <strong>{email}</strong> is in the newest file in{" "}
          <code>{site.mail_folder}</code>.
        </p>
      ) : (
        <p>
          A mail is on its way to <strong>{email}</strong>. Type its code here, or open its link.
        </p>
      )}
      <Field
        label="Code"
        name="code"
        inputMode="numeric"
        autoComplete="one-time-code"
        className="code"
        autoFocus
        required
      />
      <Problem text={action.problem} />
      <button className="primary">Sign in</button>
      <button type="button" className="link" onClick={onBack}>
        Use another address, or send again
      </button>
    </Form>
  );
}
