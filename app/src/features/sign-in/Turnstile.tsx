// Cloudflare's captcha. It is the only script from elsewhere, and its effects must not reach an open library.

import { type ReactNode, useEffect, useRef, useState } from "react";

import { Problem } from "../../ui/forms";

const SCRIPT = "https://challenges.cloudflare.com/turnstile/v0/api.js?render=explicit";

interface Widgets {
  render(place: HTMLElement, options: Record<string, unknown>): string;
  remove(id: string): void;
}

let loading: Promise<Widgets> | undefined;

/** If so, the page is loaded afresh before it handles a key. */
export const hasForeignScript = (): boolean => loading !== undefined;

function load(): Promise<Widgets> {
  return (loading ??= new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: SCRIPT });
    script.onload = () => resolve((window as unknown as { turnstile: Widgets }).turnstile);
    script.onerror = () => reject(new Error("the script did not load"));
    document.head.append(script);
  }));
}

export function Turnstile({ siteKey, onToken }: { siteKey: string; onToken: (token?: string) => void }): ReactNode {
  const place = useRef<HTMLDivElement>(null);
  const [hasFailed, setHasFailed] = useState(false);
  useEffect(() => {
    let remove: (() => void) | undefined;
    let isWanted = true;
    const render = (widgets: Widgets): void => {
      if (!isWanted || !place.current) return;
      const id = widgets.render(place.current, {
        sitekey: siteKey,
        size: "flexible",
        callback: (token: string) => (setHasFailed(false), onToken(token)),
        "expired-callback": () => onToken(undefined),
        "error-callback": () => setHasFailed(true),
      });
      remove = () => widgets.remove(id);
    };
    load()
      .then(render)
      .catch(() => setHasFailed(true));
    return () => {
      isWanted = false;
      remove?.();
    };
  }, [siteKey, onToken]);
  return (
    <>
      <div ref={place} />
      {hasFailed && (
        <Problem text="The check that you are a person did not load. Allow challenges.cloudflare.com, and reload this page." />
      )}
    </>
  );
}
