// Gives every line of the feed to the official SDK, and prints how many there were.

import assert from "node:assert/strict";

import { HTTP } from "cloudevents";

const headers = { authorization: `Bearer ${process.env.DAYBOOK_FEED_KEY}` };
const [ids, schemas] = [new Set(), new Map()];
for (let after = "0", head; after !== head; ) {
  const response = await fetch(`${process.env.DAYBOOK_URL}/v1/feed?after=${after}`, { headers });
  [after, head] = ["x-feed-cursor", "x-feed-head"].map((name) => response.headers.get(name));
  for (const body of (await response.text()).split("\n").filter(Boolean)) {
    const event = HTTP.toEvent({ headers: { "content-type": "application/cloudevents+json" }, body });
    assert.ok(event.validate() && /^\d{20}$/.test(event.sequence));
    if (!schemas.has(event.type)) schemas.set(event.type, await (await fetch(event.dataschema)).json());
    assert.deepEqual(Object.keys(event.data).sort(), (schemas.get(event.type).required ?? []).sort());
    ids.add(event.id);
  }
}
console.log(String(ids.size));
