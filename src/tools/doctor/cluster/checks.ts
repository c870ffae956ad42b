import { fail, runChecks, type DoctorCheck, type Finding } from '../finding.js';
import { checkCertificate, checkExtenderCertificate } from './certificate.js';
import { checkCrd } from './crd.js';
import type { AnnotationsFacts, ClusterFacts, DraFacts } from './facts.js';
import { checkLimitations } from './limitations.js';
import { checkDaemons, checkDeviceClass, checkDevicePlugin, checkDrivers, checkGpus, checkSlices } from './nodes.js';
import { checkPlatform } from './platform.js';
import { checkMounts, checkPodSecurity, checkRuntimeClass } from './pod-rules.js';
import { checkPodStarts } from './pod-starts.js';
import { checkMemoryResource, checkQuotas } from './quotas.js';
import { checkLeader, checkPlacement, checkScheduler } from './scheduler.js';
import { checkSwap } from './swap.js';
import { checkAdmission, checkRegistration, checkWebhook } from './webhook.js';

// Causes come before their effects, so the first failure is the one to fix.
const COMMON: Record<string, DoctorCheck<ClusterFacts>> = {
  crd: checkCrd,
  'pod-security': checkPodSecurity,
  platform: checkPlatform,
  'runtime-class': checkRuntimeClass,
  daemons: checkDaemons,
  drivers: checkDrivers,
  limitations: checkLimitations,
};

const ANNOTATIONS: Record<string, DoctorCheck<AnnotationsFacts>> = {
  ...COMMON,
  gpus: checkGpus,
  'device-plugin': checkDevicePlugin,
  webhook: checkWebhook,
  registration: checkRegistration,
  certificate: checkCertificate,
  mounts: checkMounts,
  admission: checkAdmission,
  scheduler: checkScheduler,
  'extender-certificate': checkExtenderCertificate,
  leader: checkLeader,
  'memory-resource': checkMemoryResource,
  placement: checkPlacement,
  swap: checkSwap,
  quotas: checkQuotas,
  'pod-starts': checkPodStarts,
};

const DRA: Record<string, DoctorCheck<DraFacts>> = {
  ...COMMON,
  'device-class': checkDeviceClass,
  slices: checkSlices,
  'pod-starts': checkPodStarts,
};

/** These checks see only that there is no GPU, and their general advice may be wrong for the platform. */
const EFFECTS_OF_PLATFORM = ['runtime-class', 'drivers', 'gpus', 'slices'];

function withPlatformFix(findings: Finding[]): Finding[] {
  const fix = findings.find(({ check, status }) => check === 'platform' && status === 'fail')?.fix;
  const isEffect = ({ check, status }: Finding): boolean =>
    EFFECTS_OF_PLATFORM.includes(check) && (status === 'fail' || status === 'warn');
  return findings.map((finding) => (fix !== undefined && isEffect(finding) ? { ...finding, fix } : finding));
}

export function checkCluster(facts: ClusterFacts): Finding[] {
  const workloads = facts.mode === 'dra' ? [facts.daemonSet] : [facts.daemonSet, facts.webhook, facts.scheduler];
  if (workloads.every((fact) => 'value' in fact && !fact.value)) {
    const fix = 'name its namespace with --gpubaton-namespace, or install it as docs/install.md shows';
    return [{ check: 'installation', ...fail(`nothing of gpubaton runs in the namespace ${facts.namespace}`, fix) }];
  }
  return withPlatformFix(facts.mode === 'dra' ? runChecks(DRA, facts) : runChecks(ANNOTATIONS, facts));
}
