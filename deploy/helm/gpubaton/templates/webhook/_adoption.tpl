{{/* CEL for the pods that ask another system for a GPU, as in src/webhook/adoption/condition.ts. */}}
{{- define "gpubaton.asksAnotherSystem" -}}
{{- $annotations := "object.metadata.annotations" -}}
{{- $optsOut := printf "has(%[1]s) && 'gpubaton.io/share' in %[1]s && %[1]s['gpubaton.io/share'].trim().lowerAscii() == 'false'" $annotations -}}
{{- $kai := printf "['gpu-fraction', 'gpu-memory'].exists(key, key in %[1]s && !(%[1]s[key] in ['', '0']))" $annotations -}}
{{- $models := printf "['gpubaton.io/share', 'gpubaton.io/memory'].exists(key, key in %[1]s) && ['nvidia.com/use-gputype', 'nvidia.com/nouse-gputype'].exists(key, key in %[1]s)" $annotations -}}
{{- $hami := "name in ['nvidia.com/gpumem', 'nvidia.com/gpumem-percentage', 'nvidia.com/gpucores'] && !('nvidia.com/gpu' in c.resources.limits)" -}}
{{- $untranslated := "^(nvidia[.]com[/](mig-|gpu[.]|vgpu)|nvshare[.]com[/]gpu$|(aliyun[.]com|volcano[.]sh|koordinator[.]sh|elasticgpu[.]io|(tke[.]cloud[.])?tencent[.]com)[/]([vq]?gpu|vcuda))" -}}
{{- $asks := printf "has(c.resources) && has(%[1]s) && %[1]s.exists(name, %[1]s[name] != '0' && (name == 'nvidia.com/gpu' || (%[2]s) || name.matches('%[3]s')))" "c.resources.limits" $hami $untranslated -}}
{{- $inList := "(has(%[1]s) && %[1]s.exists(c, %[2]s))" -}}
{{- printf "!(%s) && ((has(%s) && (%s || (%s))) || %s || %s)" $optsOut $annotations $kai $models (printf $inList "object.spec.containers" $asks) (printf $inList "object.spec.initContainers" $asks) -}}
{{- end }}
