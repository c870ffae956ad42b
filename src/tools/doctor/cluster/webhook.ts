import { ADOPT_LABEL, WRITTEN_ANNOTATIONS } from '../../../model/names.js';
import { fail, ifRead, need, ok, unknown, warn, type CheckResult } from '../finding.js';
import { adoptionFault } from './adoption.js';
import type { AnnotationsFacts } from './facts.js';
import { hasGpuResource, NAMES, REINSTALL } from './objects.js';
import { judgeDeployment } from './workloads.js';

export function checkWebhook(facts: AnnotationsFacts): CheckResult {
  return judgeDeployment(facts, NAMES.webhook, need(facts.webhook), 'pods that opt in are refused');
}

export function checkRegistration({ registration }: AnnotationsFacts): CheckResult {
  const webhooks = need(registration)?.webhooks ?? [];
  const optedIn = webhooks.find(({ name }) => name.startsWith('opted-in.'));
  if (!optedIn) return fail('the webhook is not registered, so pods that opt in start without a GPU', REINSTALL);
  if (optedIn.failurePolicy === 'Fail') {
    const adopts = webhooks.some(({ name }) => name.startsWith('adopted.'));
    const others = adopts ? ' or are adopted' : `, and has no entry for ${ADOPT_LABEL}`;
    return adoptionFault(webhooks) ?? ok(`the API server calls the webhook for pods that opt in${others}`);
  }
  return warn(
    `${optedIn.name} is skipped when it fails, and a pod then starts without a GPU`,
    'set its failurePolicy to Fail',
  );
}

function judgeRefusal(refusal: string, { podNamespace, webhook }: AnnotationsFacts): CheckResult {
  const message = `a pod that opts in is refused in ${podNamespace}: ${refusal}`;
  if (/failed calling webhook "[^"]*gpubaton\.io"/.test(refusal)) {
    if (/x509|tls:|certificate/.test(refusal))
      return fail(message, 'fix the certificate or its caBundle: see the check "certificate"');
    if (!ifRead(webhook)?.status.readyReplicas)
      return fail(message, 'get a pod of the webhook ready: see the check "webhook"');
    return fail(message, "let the API server reach the webhook's pods on webhook.port, or set webhook.hostNetwork");
  }
  if (/hostPath/.test(refusal)) return fail(message, 'set webhook.mounts=device-plugin, which adds no hostPath volume');
  if (/RuntimeClass/.test(refusal)) return fail(message, 'set runtimeClassName to a class that exists');
  if (/gpubaton\.io"|'gpubaton-/.test(refusal)) return fail(message, REINSTALL);
  return unknown(
    `not checked: the trial pod was refused by something else: ${refusal}`,
    'name a namespace that takes it with --namespace',
  );
}

/** The one check that goes the whole way: API server, Service, TLS, and the patch. */
export function checkAdmission(facts: AnnotationsFacts): CheckResult {
  const admission = need(facts.admission);
  if ('refused' in admission) return judgeRefusal(admission.refused, facts);
  const pod = admission.admitted;
  if (!hasGpuResource(pod) || !(WRITTEN_ANNOTATIONS.injected in pod.metadata.annotations)) {
    return fail(
      `a pod that opts in is admitted to ${facts.podNamespace} unchanged, and would get no GPU`,
      `see that the MutatingWebhookConfiguration ${NAMES.registration} exists, and that no selector leaves out this namespace`,
    );
  }
  const scheduler = pod.spec.schedulerName ?? 'default-scheduler';
  const isBundled = ifRead(facts.scheduler)?.metadata.name === NAMES.scheduler;
  if (isBundled && scheduler !== NAMES.scheduler) {
    const fix = 'exempt pods that opt in from whatever else sets schedulerName';
    return fail(`a pod that opts in goes to ${scheduler}, and not to ${NAMES.scheduler}`, fix);
  }
  return ok(`a dry-run pod in ${facts.podNamespace} was injected, and goes to ${scheduler}`);
}
