// Tracks a moving optimum from Node.js, with nothing but the .proto.
//
//   npm ci
//   node controller.js [HOST:PORT] [STUDY]
"use strict";

const { randomUUID } = require("node:crypto");
const path = require("node:path");
const { setTimeout: sleep } = require("node:timers/promises");
const { promisify } = require("node:util");
const grpc = require("@grpc/grpc-js");
const protoLoader = require("@grpc/proto-loader");

const PROTO = path.join(__dirname, "../../proto/peaktrack/v1/peaktrack.proto");
const PATIENCE_MS = 30_000;
const WORTH_RETRYING = [grpc.status.UNAVAILABLE, grpc.status.DEADLINE_EXCEEDED, grpc.status.CANCELLED];

// The stand-in for a real system: a hill that moves now and then. The server is not told.
const PEAKS = [{ x: 2, y: -1 }, { x: 3, y: 0.5 }, { x: 1.5, y: 1.5 }];
const TRIALS_PER_PEAK = 300;
const measure = ({ x, y }, peak) => 10 - (x - peak.x) ** 2 - (y - peak.y) ** 2;

function connect(address) {
  const definition = protoLoader.loadSync(PROTO, { longs: Number, enums: String, defaults: true });
  const { PeaktrackService } = grpc.loadPackageDefinition(definition).peaktrack.v1;
  return new PeaktrackService(address, grpc.credentials.createInsecure(), {
    "grpc.max_reconnect_backoff_ms": 1000,
  });
}

// Sending the very same request again is safe: the server applies it once.
async function call(client, method, request) {
  const metadata = new grpc.Metadata();
  const token = process.env.PEAKTRACK_TOKEN;
  if (token) metadata.set("authorization", `Bearer ${token}`);
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await promisify(client[method]).call(client, request, metadata, { deadline });
    } catch (error) {
      if (!WORTH_RETRYING.includes(error.code) || Date.now() >= deadline) throw error;
      await sleep(200);
    }
  }
}

async function track(client, study) {
  await call(client, "CreateStudy", {
    name: study,
    spec: {
      goal: "GOAL_MAXIMIZE",
      parameters: [
        { name: "x", low: -5, high: 5, start: 0 },
        { name: "y", low: -5, high: 5, start: 0 },
      ],
      seed: 1,
    },
  });
  // With a worker's name, a restarted controller gets back the trial that it held.
  const step = (told) =>
    call(client, "Step", { study, worker: "node", requestId: randomUUID(), ...told });

  let { trial, studyId } = await step({});
  for (const peak of PEAKS) {
    for (let count = 0; count < TRIALS_PER_PEAK; count++) {
      const result = { value: measure(trial.params, peak) };
      const answer = await step({ studyId, trialId: trial.id, result });
      if (answer.told.changeDetected) console.log(`trial ${trial.id} revealed a change`);
      trial = answer.trial;
    }
    const { params } = (await call(client, "GetRecommendation", { study })).recommendation;
    console.log(`peak at ${peak.x}, ${peak.y}: recommended ${params.x.toFixed(3)}, ${params.y.toFixed(3)}`);
  }
  const result = { verdict: "VERDICT_CANCELLED" };
  await call(client, "Tell", { study, studyId, trialId: trial.id, result });
}

const [address = "127.0.0.1:7340", study = "node-example"] = process.argv.slice(2);
const client = connect(address);
track(client, study)
  .catch((error) => {
    console.error(`controller: ${error.details ?? error.message}`);
    process.exitCode = 1;
  })
  .finally(() => client.close());
