// A screen is a name under /app/, and what it shows is in the query, where any id can stand.

import type { ComponentProps, MouseEvent, ReactNode } from "react";

import { Signal } from "../signal";

export interface Route {
  screen: string;
  query: URLSearchParams;
  href: string;
  /** On coming back: the link that the person had left by. */
  leftBy?: string;
}

const BASE = "/app/";

const current = (): Route => ({
  screen: location.pathname.slice(BASE.length),
  query: new URLSearchParams(location.search),
  href: location.pathname + location.search,
  leftBy: (history.state as { leftBy?: string } | null)?.leftBy,
});

export const route = new Signal(current());
addEventListener("popstate", () => route.set(current()));

export function to(screen: string, query: Record<string, string> = {}): string {
  const search = new URLSearchParams(query).toString();
  return BASE + screen + (search && `?${search}`);
}

export function go(href: string, { replace = false } = {}): void {
  if (replace) {
    history.replaceState(history.state, "", href);
  } else {
    history.replaceState({ ...history.state, leftBy: href }, "");
    history.pushState({ hasWayBack: true }, "", href);
  }
  route.set(current());
}

export function goBack(): void {
  if ((history.state as { hasWayBack?: boolean } | null)?.hasWayBack) history.back();
  else go(to(""), { replace: true });
}

export function Link({ href, ...rest }: ComponentProps<"a"> & { href: string }): ReactNode {
  const follow = (event: MouseEvent): void => {
    if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    if (href !== route.value.href) go(href);
  };
  return <a href={href} onClick={follow} {...rest} />;
}
