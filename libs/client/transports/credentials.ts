type Token = string | undefined;

/** A function is asked before every request, and with `refresh: true` once the gateway has refused what it gave. */
export type TokenSource = string | ((request: { refresh: boolean }) => Token | Promise<Token>);

const REMEMBERED_REFUSALS = 4;

export class Credentials {
  private refused: Token[] = [];
  private renewal: Promise<Token> | undefined;
  private renewed: { token: Token } | undefined;

  constructor(private readonly source: TokenSource | undefined) {}

  get renewable(): boolean {
    return typeof this.source === 'function';
  }

  async current(): Promise<Token> {
    const { source } = this;
    if (typeof source !== 'function') return source;
    const token = await source({ refresh: false });
    if (!this.refused.includes(token)) return token;
    if (this.renewed) return this.renewed.token;
    // One renewal serves every request that was refused, since a refresh token is often good for one use only.
    this.renewal ??= Promise.resolve(source({ refresh: true }))
      .then((fresh) => (this.renewed = { token: fresh }).token)
      .finally(() => (this.renewal = undefined));
    return this.renewal;
  }

  refuse(token: Token): void {
    if (!this.refused.includes(token)) this.refused = [token, ...this.refused].slice(0, REMEMBERED_REFUSALS);
    if (this.renewed?.token === token) this.renewed = undefined;
  }
}
