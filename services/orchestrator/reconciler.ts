import type { Logger } from '../../libs/process/index.js';
import { retryLater, type Broker, type Consumer, type ConsumerSpec, type Delivery } from '../../libs/store/index.js';

const MAX_IN_FLIGHT = 256;

/**
 * Hands each record of a stream to `reconcile`, and acknowledges it afterwards. A record may come twice, late, or
 * beside a newer one of the same key, so `reconcile` must be safe on a stale one.
 */
export class Reconciler {
  private readonly consumer: Consumer;
  private readonly inFlight = new Set<Promise<void>>();

  constructor(
    broker: Broker,
    spec: ConsumerSpec,
    logger: Logger,
    reconcile: (delivery: Delivery) => Promise<void>,
    private readonly maxInFlight = MAX_IN_FLIGHT,
  ) {
    const handle = async (delivery: Delivery): Promise<void> => {
      try {
        await reconcile(delivery);
        delivery.ack();
      } catch (error) {
        retryLater(delivery, error, logger);
      }
    };
    this.consumer = broker.consume(spec, (delivery) => {
      const handling: Promise<void> = handle(delivery).then(() => {
        this.inFlight.delete(handling);
        this.ask();
      });
      this.inFlight.add(handling);
      this.ask();
    });
    this.ask();
  }

  get healthy(): boolean {
    return this.consumer.healthy;
  }

  async stop(): Promise<void> {
    await this.consumer.stop();
    await Promise.all(this.inFlight);
  }

  private ask(): void {
    this.consumer.want(this.maxInFlight - this.inFlight.size);
  }
}
