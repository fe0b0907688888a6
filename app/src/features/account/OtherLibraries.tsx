// Signing in to another account leaves the last one's library on the device. It may be the only copy: the server may
// have erased or lost that account. So it stays within reach until the person signs out of it.

import type { ReactNode } from "react";

import { recall, remember } from "../../remembered";
import { type Account, account } from "../../server/auth";
import { useSignal } from "../../ui/hooks";
import { to } from "../../ui/router";

const others = (): Account[] =>
  ((recall("libraries") as Account[] | null) ?? []).filter(({ id }) => id !== account.value?.id);

export const listThisLibrary = (): void => remember("libraries", [...others(), account.value]);
export const unlistThisLibrary = (): void => remember("libraries", others());

function open(other: Account): void {
  remember("account", other);
  location.assign(to(""));
}

export function OtherLibraries(): ReactNode {
  const current = useSignal(account);
  return others().map((other) => (
    <p key={other.id} className="notice small">
      This device also holds the library of{" "}
      {other.email === current?.email ? "another account with your address" : other.email}. You can export it, or sign
      out to remove it.{" "}
      <button className="link" onClick={() => open(other)}>
        Open that library
      </button>
    </p>
  ));
}
