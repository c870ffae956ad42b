apiVersion: v2
name: gpubaton
description: GPU sharing for Kubernetes without memory limits
type: application
version: 0.2.0
appVersion: 0.2.0
# For admission policies, tokens that name their node, and kube-scheduler's /livez. "-0" admits v1.33.1-eks-… too.
kubeVersion: '>=1.31.0-0'
keywords: [gpu, nvidia, scheduling]
