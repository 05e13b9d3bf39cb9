// Gateway API's own conformance suite, unchanged. run.js builds it and gives it a cluster.
package gateway

import (
	"testing"

	"sigs.k8s.io/gateway-api/conformance"
)

func TestConformance(t *testing.T) {
	conformance.RunConformance(t)
}
