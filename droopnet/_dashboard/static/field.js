// A field for a number, with its unit beside it.

import { byId, setText } from "./dom.js";
import { parse, plain, prefixFor } from "./format.js";

const UNPREFIXED = ["ppm", "%", ""];

export class NotANumber extends Error {}

export class Field {
  #input;
  #unit = "";
  #factor = 1;
  #shown = {};
  #edited = false;

  constructor(id) {
    this.#input = byId(id);
    this.#input.oninput = () => (this.#edited = true);
  }

  // Shows the value of `owner`, but changes neither number nor unit under the user's hands.
  // The prefix follows the value, or `typical` if that is 0.
  show(owner, value, unit, typical = 1) {
    const isBusy = this.#edited || document.activeElement === this.#input;
    if (owner === this.#shown.owner && (isBusy || value === this.#shown.value)) return;
    [this.#shown, this.#unit, this.#edited] = [{ owner, value }, unit, false];
    this.#write(value, typical);
  }

  // In the unit without a prefix.
  take() {
    const text = this.#input.value.trim();
    const value = parse(text, this.#unit, this.#factor);
    if (!Number.isFinite(value)) {
      throw new NotANumber(`“${text}” is not a number such as 12.5 or 12.5 ${this.#input.nextElementSibling.textContent}`);
    }
    this.#edited = false;
    const hasItsOwnUnit = !/[\d.]$/.test(text);
    if (hasItsOwnUnit) this.#write(value, this.#factor);
    return Number(value.toPrecision(15));
  }

  #write(value, typical) {
    const [factor, prefix] = UNPREFIXED.includes(this.#unit) ? [1, ""] : prefixFor(Math.abs(plain(value)) || typical);
    this.#factor = factor;
    this.#input.value = this.#unit ? plain(value / factor) : "";
    setText(this.#input.nextElementSibling, prefix + this.#unit);
  }
}
