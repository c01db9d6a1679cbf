/**
 * Sends what one turn of the event loop produced in one write. The client flushes after each run of microtasks, which
 * under load is a system call for every few messages. Order is kept.
 */
export class Outbox {
  private commands: (() => void)[] = [];

  constructor(private readonly connection: { isClosed(): boolean }) {}

  add(command: () => void): void {
    if (this.commands.push(command) === 1) setImmediate(this.flush);
  }

  readonly flush = (): void => {
    const { commands } = this;
    this.commands = [];
    if (!this.connection.isClosed()) for (const command of commands) command();
  };
}
