import { writeFileSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "./harness";
import { modelSays } from "./harness/server";

const TRANSCRIPT = "Truth is the daughter of time. Ask reader@example.com, card 4242 4242 4242 4242.";

/** 3000 by 1500 pixels, with a comment where a camera would note the place. */
async function takePhoto({ page, press }) {
  const jpeg = Buffer.from(
    await page.evaluate(async () => {
      const canvas = new OffscreenCanvas(3000, 1500);
      const pen = Object.assign(canvas.getContext("2d"), { fillStyle: "#e8e0cc", font: "italic 170px serif" });
      pen.fillRect(0, 0, 3000, 1500);
      Object.assign(pen, { fillStyle: "#333" }).fillText("Truth is the daughter of time.", 400, 800);
      return [...new Uint8Array(await (await canvas.convertToBlob({ type: "image/jpeg" })).arrayBuffer())];
    }),
  );
  const buffer = Buffer.concat([
    jpeg.subarray(0, 2),
    Buffer.from("\xff\xfe\x00\x0aat-home!", "latin1"),
    jpeg.subarray(2),
  ]);
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press("Photo")]);
  await chooser.setFiles({ name: "page.jpg", mimeType: "image/jpeg", buffer });
}

const widthOfPhoto = ({ page }) =>
  expect(page.getByAltText("The photographed page")).toHaveJSProperty("naturalWidth", 2000);

test("a photo is shrunk, transcribed, reviewed and filed, until the quota is spent", async ({ server, newDevice }) => {
  await server.startWithEverything();
  server.answers.messages = (body) =>
    modelSays(body.includes('"image"') ? JSON.stringify({ text: TRANSCRIPT }) : '["Truth", "Time"]');
  writeFileSync(join(server.folder, "policy.toml"), "[plans.free]\nai_calls_per_month = 2");
  server.words("policy", "set", join(server.folder, "policy.toml"));
  const asked = () => server.heard.filter(({ path }) => path.includes("messages")).map(({ body }) => body);

  const phone = await (await newDevice()).setUp();
  await takePhoto(phone);
  await phone.sees("Found 2 private details");
  await phone.looksRight("review");
  const [image] = JSON.parse(asked()[0]).messages[0].content.filter((block) => block.type === "image");
  expect(Buffer.from(image.source.data, "base64").includes("at-home!")).toBe(false);
  await phone.press("Cancel");
  await phone.press("Discover ideas");
  await phone.press("Redact");
  expect(asked()).toHaveLength(1);
  await phone.press("Send");
  await phone.sees("Filed under Truth, Time.");
  expect(asked()[1]).toContain("Ask [email address], card [card number].");
  await expect(phone.text).toHaveValue(TRANSCRIPT);
  await widthOfPhoto(phone);
  await phone.looksRight("photo");

  await phone.press("Discover ideas again");
  await phone.press("Send");
  await phone.sees("You have used this month's AI calls");
  await phone.looksRight("upgrade");
  await phone.context.route("https://checkout.example/**", (route) => route.fulfill({ body: "Checkout" }));
  await phone.press("$39.00 a year");
  await phone.page.waitForURL("https://checkout.example/pay");
  expect(decodeURIComponent(server.heard.findLast(({ path }) => path.endsWith("sessions")).body)).toContain(
    "[price]=year",
  );
});

test("a photo taken offline reaches the other device, and one's own key passes the server by", async ({
  server,
  newDevice,
}) => {
  await server.start();
  const phone = await (await newDevice()).setUp();
  await phone.page.waitForFunction(() => navigator.serviceWorker.controller);
  await phone.context.setOffline(true);
  await takePhoto(phone);
  await widthOfPhoto(phone);
  await phone.reload();
  await widthOfPhoto(phone);
  expect(await phone.stored()).not.toContain("JFIF");
  await phone.says("Offline, 2 changes waiting");
  await phone.context.setOffline(false);
  await phone.says("Synced");

  const laptop = await (await newDevice()).recover(phone.code);
  const keys = [];
  await laptop.context.route("https://api.anthropic.com/v1/messages", (route) => {
    keys.push(route.request().headers()["x-api-key"]);
    return route.fulfill({ json: modelSays(keys.length === 1 ? "Plain words." : 'Here: ["truth", "Not an idea"]') });
  });
  await laptop.follow("Settings");
  await laptop.fill("Anthropic key", "sk-my-own-key");
  await laptop.press("Use this key");
  await laptop.sees("is in use");
  await laptop.open("A photo");
  await widthOfPhoto(laptop);
  await laptop.press("Transcribe the photo");
  await laptop.sees("No address, phone, card or account number was found");
  await laptop.press("Send");
  await laptop.sees("Filed under Truth.");
  await expect(phone.text).toHaveValue("Plain words.");
  expect(keys).toEqual(["sk-my-own-key", "sk-my-own-key"]);
  expect((await laptop.stored()) + server.words("log", "--reveal")).not.toContain("my-own-key");
});
