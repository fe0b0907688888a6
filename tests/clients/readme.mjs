// Runs the README's example as it stands there.

import { readFileSync } from "node:fs";

const [, example] = /```js\n([^]*?)```/.exec(readFileSync(new URL("../../README.md", import.meta.url), "utf8"));
const resolved = example.replace(/from "(.+?)"/g, (_, name) => `from "${import.meta.resolve(name)}"`);
await import(`data:text/javascript,${encodeURIComponent(resolved)}`);
