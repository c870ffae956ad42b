import type { Annotations } from '../model/names.js';
import type { GpuRequest } from '../model/request.js';
import type { Container, PodSpec } from './pod.js';
import type { ContainerRecord, InjectionRecord } from './record.js';
import type { MutationSettings } from './settings.js';

/** A container that gets the GPU, had it, or both. */
export interface TargetContainer {
  container: Container;
  /** Absent if it was not injected before. */
  before?: ContainerRecord;
  /** Absent if it is not to have the GPU. */
  after?: ContainerRecord;
}

/** One mutation under way. Steps edit `spec`, and note in `after` what they added. */
export interface Mutation {
  spec: PodSpec;
  annotations: Annotations;
  /** Absent if the pod does not opt in. Steps then only undo what `before` lists. */
  request?: GpuRequest;
  settings: MutationSettings;
  /** In the order in which the containers start. */
  targets: TargetContainer[];
  before: InjectionRecord;
  after: InjectionRecord;
  warnings: string[];
}

/** Brings one aspect of the pod to what its request calls for, from whatever state it is in. */
export type MutationStep = (mutation: Mutation) => void;

/** Returns reasons to deny the pod, each with its fix. */
export type AdmissionCheck = (mutation: Mutation) => string[];
