// Runs a client-go informer on pods, and a controller-runtime reconciler on config maps, with the kubeconfig that is
// its argument. For each line on standard input, it prints the contents of both caches as a line of JSON.
package main

import (
	"bufio"
	"context"
	"encoding/json"
	"log"
	"os"
	"slices"

	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/client-go/informers"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/klog/v2"
	ctrl "sigs.k8s.io/controller-runtime"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/controller/controllerutil"
	metrics "sigs.k8s.io/controller-runtime/pkg/metrics/server"
	"sigs.k8s.io/controller-runtime/pkg/reconcile"
)

const finalizer = "test.example/cleanup"

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// Copies `wanted` to `done` in each config map that has it, and holds such a map with a finalizer until it is deleted.
func reconciler(cluster client.Client) reconcile.Func {
	return func(ctx context.Context, request ctrl.Request) (ctrl.Result, error) {
		var object core.ConfigMap
		if err := cluster.Get(ctx, request.NamespacedName, &object); err != nil || object.Data["wanted"] == "" {
			return ctrl.Result{}, client.IgnoreNotFound(err)
		}
		changed := object.Data["done"] != object.Data["wanted"]
		object.Data["done"] = object.Data["wanted"]
		if object.DeletionTimestamp.IsZero() {
			changed = controllerutil.AddFinalizer(&object, finalizer) || changed
		} else {
			changed = controllerutil.RemoveFinalizer(&object, finalizer)
		}
		if !changed {
			return ctrl.Result{}, nil
		}
		return ctrl.Result{}, cluster.Update(ctx, &object)
	}
}

func describe(object client.Object) string {
	return object.GetNamespace() + "/" + object.GetName() + "@" + object.GetResourceVersion()
}

func main() {
	ctrl.SetLogger(klog.Background())
	ctx := context.Background()
	config := must(clientcmd.BuildConfigFromFlags("", os.Args[1]))

	factory := informers.NewSharedInformerFactory(must(kubernetes.NewForConfig(config)), 0)
	pods := factory.Core().V1().Pods().Lister()
	factory.Start(ctx.Done())

	manager := must(ctrl.NewManager(config, ctrl.Options{Metrics: metrics.Options{BindAddress: "0"}}))
	must(ctrl.NewControllerManagedBy(manager).For(&core.ConfigMap{}).Build(reconciler(manager.GetClient())))
	go func() { log.Fatal(manager.Start(ctx)) }()
	manager.GetCache().WaitForCacheSync(ctx)

	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		caches := map[string][]string{"pods": {}, "configmaps": {}}
		for _, pod := range must(pods.List(labels.Everything())) {
			caches["pods"] = append(caches["pods"], describe(pod))
		}
		var maps core.ConfigMapList
		must(0, manager.GetCache().List(ctx, &maps))
		for _, each := range maps.Items {
			caches["configmaps"] = append(caches["configmaps"], describe(&each))
		}
		for _, names := range caches {
			slices.Sort(names)
		}
		must(0, json.NewEncoder(os.Stdout).Encode(caches))
	}
}
