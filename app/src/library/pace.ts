const MAX_BUSY_MS = 30;

/** Awaited in a long loop, it lets the page draw now and then. */
export function pacer(): () => Promise<void> {
  let since = performance.now();
  return async () => {
    if (performance.now() - since < MAX_BUSY_MS) return;
    // A hidden tab's timers are slowed to one a second, and its messages are not.
    const { port1, port2 } = new MessageChannel();
    await new Promise((resolve) => {
      port1.onmessage = resolve;
      port2.postMessage(null);
    });
    port1.close();
    since = performance.now();
  };
}
