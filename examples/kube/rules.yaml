# Anyone may create a namespace. At first only its creator can use it, and the pods in it.
#
# Rules cover requests, not what a pod does once it runs. Set the cluster's default Pod Security level to `baseline` or
# `restricted`, or whoever may create a pod can take over a node with it.
metadata: { name: create-namespace }
match: [{ apiVersion: v1, resource: namespaces, verbs: [create] }]
if:
  - '!name.startsWith("kube-")'
  # These labels would lift that level for the namespace.
  - '!has(object.metadata.labels) || object.metadata.labels == null || object.metadata.labels.all(key, !key.startsWith("pod-security.kubernetes.io/"))'
update:
  # Delete any relationships left by an earlier namespace of this name, so that the new one has only one owner.
  deleteByFilter:
    - tpl: "namespace:{{name}}#$resourceRelation@$subjectType:$subjectID"
  creates:
    - tpl: "namespace:{{name}}#creator@user:{{user.name}}"
---
metadata: { name: read-namespaces }
match: [{ apiVersion: v1, resource: namespaces, verbs: [get, list, watch] }]
prefilter:
  - fromObjectIDNameExpr: "{{resourceId}}"
    lookupMatchingResources: { tpl: "namespace:$#view@user:{{user.name}}" }
---
metadata: { name: delete-namespace }
match: [{ apiVersion: v1, resource: namespaces, verbs: [delete] }]
# With a filter, a missing object gives 404, as `kubectl delete --ignore-not-found` needs. A failed check would give 401.
prefilter:
  - fromObjectIDNameExpr: "{{resourceId}}"
    lookupMatchingResources: { tpl: "namespace:$#edit@user:{{user.name}}" }
update:
  # These relationships are deleted once the namespace is gone, whoever deletes it.
  deleteByFilter:
    - tpl: "namespace:{{name}}#$resourceRelation@$subjectType:$subjectID"
    - tpl: "pod:$resourceID#namespace@namespace:{{name}}"
---
metadata: { name: create-pod }
match: [{ apiVersion: v1, resource: pods, verbs: [create] }]
check:
  - tpl: "namespace:{{namespace}}#edit@user:{{user.name}}"
update:
  deleteByFilter:
    - tpl: "pod:{{namespacedName}}#$resourceRelation@$subjectType:$subjectID"
  touches:
    - tpl: "pod:{{namespacedName}}#namespace@namespace:{{namespace}}"
---
metadata: { name: read-pods }
match: [{ apiVersion: v1, resource: pods, verbs: [get, list, watch] }]
prefilter:
  - fromObjectIDNameExpr: "{{split_name(resourceId)}}"
    fromObjectIDNamespaceExpr: "{{split_namespace(resourceId)}}"
    lookupMatchingResources: { tpl: "pod:$#view@user:{{user.name}}" }
---
metadata: { name: use-pod }
match:
  - { apiVersion: v1, resource: pods, verbs: [update, patch] }
  - { apiVersion: v1, resource: pods/exec, verbs: [get, create] }
check:
  - tpl: "pod:{{namespacedName}}#edit@user:{{user.name}}"
---
metadata: { name: delete-pod }
match: [{ apiVersion: v1, resource: pods, verbs: [delete] }]
prefilter:
  - fromObjectIDNameExpr: "{{split_name(resourceId)}}"
    fromObjectIDNamespaceExpr: "{{split_namespace(resourceId)}}"
    lookupMatchingResources: { tpl: "pod:$#edit@user:{{user.name}}" }
update:
  deleteByFilter:
    - tpl: "pod:{{namespacedName}}#$resourceRelation@$subjectType:$subjectID"
