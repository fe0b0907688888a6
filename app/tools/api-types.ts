// Makes the API's types from the OpenAPI document, as the server's tests pin it. So no server has to run.

import { readFileSync, writeFileSync } from "node:fs";

import openapiTS, { astToString } from "openapi-typescript";

const snapshot = readFileSync(
  new URL("../../tests/suite/snapshots/suite__service__openapi.snap", import.meta.url),
  "utf8",
);
const types = await openapiTS(snapshot.slice(snapshot.indexOf("\n{")).trim());
writeFileSync(new URL("../src/server/schema.d.ts", import.meta.url), astToString(types));
