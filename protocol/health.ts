import { z } from 'zod';

export const healthResponse = z.strictObject({ status: z.literal('ok') });

export const readinessResponse = z.strictObject({
  status: z.enum(['ready', 'not_ready']),
  details: z.record(
    z.string(),
    z.strictObject({
      ready: z.boolean(),
      reason: z.string().optional(),
      details: z.record(z.string(), z.unknown()).optional(),
    }),
  ),
});

export type HealthResponse = z.infer<typeof healthResponse>;
export type ReadinessResponse = z.infer<typeof readinessResponse>;
