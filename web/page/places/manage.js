// The dialogs that create, unlock and destroy volumes and disks.

import { post } from "../lib/api.js";
import { size } from "../lib/format.js";
import { refreshHead, refreshVolumes } from "../lib/live.js";
import { escape, shown, volumeName } from "../lib/names.js";
import { tell } from "../ui/activity.js";
import { ask, field, input, select } from "../ui/dialog.js";
import { h } from "../ui/dom.js";

/** @param {string} typed with or without the suffix */
export const diskId = (typed) => `disk:${escape(typed.trim()).replace(/\.varve$/, "")}.varve`;

/** @param {string} route @param {object} body */
async function change(route, body) {
  await post(route, body);
  refreshVolumes();
  refreshHead();
}

/** @param {"volume" | "disk"} kind */
export const create = (kind) => ask({
  title: `New ${kind}`,
  body: [
    field("Name", input("name", { required: true }),
      kind === "volume" ? "Letters, digits, dots, hyphens and underscores." : ""),
    h("div", { class: "pair" },
      field("Maximum size", input("size", { placeholder: "No limit" }), "Such as 500 MB or 2 TB."),
      field("Compression", select("compression",
        { zstd: "Zstandard (smaller)", lz4: "LZ4 (faster)", none: "None" }))),
    h("div", { class: "pair" },
      field("Passphrase", input("passphrase", { type: "password", placeholder: "Not encrypted",
        autocomplete: "new-password" }), "If it is lost, so are the files."),
      field("Passphrase again", input("again",
        { type: "password", autocomplete: "new-password" }))),
  ],
  choices: [{ label: "Create", look: "primary" }],
  async submit({ name, size: limit, compression, passphrase, again }) {
    if (passphrase !== again) {
      throw new Error("The two passphrases differ.");
    }
    const volume = kind === "disk" ? diskId(name) : escape(name.trim());
    await change("create", { volume, size: escape(limit.trim()), compression, passphrase });
    tell(`Created ${volumeName(volume)}`);
  },
});

/** @param {string} volume */
export const unlock = (volume) => ask({
  title: `Unlock ${volumeName(volume)}`,
  body: [field("Passphrase", input("passphrase", { type: "password", required: true }),
    "It stays unlocked until you lock it, or the server stops.")],
  choices: [{ label: "Unlock", look: "primary" }],
  submit: ({ passphrase }) => change("unlock", { volume, passphrase }),
});

/** @param {string} volume */
export const lock = (volume) => change("lock", { volume });

/** @param {Volume} volume */
export const destroy = ({ id, name, used = 0 }) => ask({
  title: `Destroy ${shown(name)}?`,
  body: [
    h("p", {}, `Its ${used > 0 ? `${size(used)} of ` : ""}files and all of their history will ` +
      "be deleted. This cannot be undone."),
    field("Type its name to confirm", input("name", { required: true })),
  ],
  choices: [{ label: "Destroy", look: "primary danger" }],
  async submit(values) {
    if (values.name !== shown(name)) {
      throw new Error("That is not its name.");
    }
    await change("destroy", { volume: id });
    tell(`Destroyed ${shown(name)}`);
  },
});
