// A seeded model of a folder that moves whole files: two machines' views, and the worst that is known of what lies between.
import { DOORBELL, DOORBELL_SIZE } from '../../src/protocol/files/layout.js';

const failure = (code) => Object.assign(new Error(code), { code });

/** Numbers from 0 up to 1. */
export function seeded(seed) {
  let state = seed >>> 0 || 1;
  return () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32;
}

/** One machine's view. It has no rename and shows no size, so the transport can rely on neither. */
class Side {
  files = new Map();
  calls = { writes: 0, reads: 0 };
  /** The bytes that its files may take. */
  room = Infinity;
  #listings = new Map();

  constructor(model, profile) {
    Object.assign(this, { model, profile });
  }

  #key = (folder, name) => (this.model.faults.ignoresCase ? `${folder}/${name}`.toUpperCase() : `${folder}/${name}`);
  #names = (folder) => {
    const prefix = this.#key(folder, '');
    return [...this.files.keys()].filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
  };

  /** All but the doorbells. */
  get segments() {
    return [...this.files.keys()].filter((key) => !key.toLowerCase().endsWith(DOORBELL));
  }

  async makeInbox(folder) {
    if (this.profile.cachesListings) await this.write(folder, DOORBELL, [Buffer.alloc(DOORBELL_SIZE)]);
  }

  async refresh(folder) {
    if (!this.profile.cachesListings) return;
    this.calls.writes += 2;
    this.#listings.delete(folder);
  }

  /** A cached listing also has each file's size, and hides the names that it lacks, for good. */
  #listing(folder) {
    const fresh = () =>
      new Map(this.#names(folder).map((name) => [name, this.files.get(this.#key(folder, name)).length]));
    if (!this.profile.cachesListings) return fresh();
    if (!this.#listings.has(folder)) this.#listings.set(folder, fresh());
    return this.#listings.get(folder);
  }

  async list(folder) {
    await this.model.call();
    this.calls.reads++;
    return [...this.#listing(folder).keys()];
  }

  async read(folder, name, buffer) {
    await this.model.call();
    this.calls.reads++;
    const key = this.#key(folder, name);
    const size = this.#listing(folder).get(key.slice(folder.length + 1));
    if (size === undefined || !this.files.has(key)) throw failure('ENOENT');
    return buffer.subarray(0, this.files.get(key).subarray(0, size).copy(buffer));
  }

  async write(folder, name, parts) {
    await this.model.call();
    const [key, data] = [this.#key(folder, name), Buffer.concat(parts)];
    const used = [...this.files].reduce((sum, [other, { length }]) => sum + (other === key ? 0 : length), 0);
    const fits = used + data.length <= this.room;
    this.calls.writes++;
    this.files.set(key, fits ? data : data.subarray(0, Math.max(0, this.room - used)));
    this.#listings.get(folder)?.set(key.slice(folder.length + 1), data.length);
    this.model.carry(this, key);
    if (!fits) throw failure('ENOSPC');
    // An upload that has arrived may still seem to have failed.
    await this.model.call();
  }

  async remove(folder, name) {
    await this.model.call();
    this.calls.writes++;
    if (this.model.faults.refusesDeletes) throw failure('EPERM');
    const key = this.#key(folder, name);
    this.model.bringBackLater(key, this.files.get(key));
    this.files.delete(key);
    this.#listings.get(folder)?.delete(key.slice(folder.length + 1));
    this.model.carry(this, key);
  }
}

/** It runs on the test's timers, which may be fake. */
export class FolderModel {
  /** `faults`: `delayMs`, and the switches `halves`, `duplicates`, `bringsBack`, `failsCalls`, `ignoresCase` and `refusesDeletes`. */
  constructor(seed, faults, profiles) {
    this.random = seeded(seed);
    this.faults = faults;
    this.sides = profiles.map((profile) => new Side(this, profile));
  }

  #later(work) {
    setTimeout(work, this.random() * this.faults.delayMs);
  }

  async call() {
    await new Promise((resolve) => setTimeout(resolve, 1 + this.random() * 10));
    if (this.faults.failsCalls && this.random() < 0.05) throw failure('EIO');
  }

  /** Each file takes its own time, so files overtake one another. What arrives is the file as it is by then. */
  carry(from, key) {
    const to = this.sides.find((side) => side !== from);
    const arrive = () => (from.files.has(key) ? to.files.set(key, from.files.get(key)) : to.files.delete(key));
    const data = from.files.get(key);
    this.#later(() => {
      if (!data || !this.faults.halves || this.random() < 0.5) return void arrive();
      const half = data.subarray(0, Math.floor(this.random() * data.length));
      if (key.toLowerCase().endsWith(DOORBELL)) to.files.set(key, Buffer.alloc(0));
      else to.files.set(key, this.random() < 0.5 ? half : Buffer.concat([half], data.length));
      this.#later(arrive);
    });
    if (data && this.faults.duplicates && this.random() < 0.2) this.#later(() => to.files.set(`${key} (2)`, data));
  }

  bringBackLater(key, data) {
    if (!data || !this.faults.bringsBack || this.random() < 0.7) return;
    this.#later(() =>
      this.#later(() => this.sides.forEach((side) => side.files.has(key) || side.files.set(key, data))),
    );
  }
}
