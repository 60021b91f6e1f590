/** A text with a number in the place of each secret. */
export type Hidden = Array<string | number>;

/** Takes the values of variables out of answers that repeat them, so that the cache never holds one, and puts them back. */
export class Echoes {
  readonly #forms: string[];

  constructor(secrets: readonly string[]) {
    const forms = secrets.flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1)]);
    // The longest come first, so that no part of one is left.
    this.#forms = [...new Set(forms)].filter(Boolean).sort((a, b) => b.length - a.length);
  }

  hide(text: string): Hidden {
    const cutOut = (pieces: Hidden, form: string, number: number): Hidden =>
      pieces.flatMap((piece): Hidden => {
        if (typeof piece === 'number') return [piece];
        return piece.split(form).flatMap((between, index) => (index === 0 ? [between] : [number, between]));
      });
    return this.#forms.reduce(cutOut, [text]);
  }

  reveal(hidden: Hidden): string {
    return hidden.map((piece) => (typeof piece === 'number' ? this.#forms[piece] : piece)).join('');
  }
}
