// Command client makes calls through the official Go client. Its protocol is described in ../../clients/runner.ts.
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"os"
	"reflect"
	"sync"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"github.com/authzed/authzed-go/v1"
	"github.com/authzed/grpcutil"
	_ "google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

type target struct {
	Endpoint, CertPath, Key string
}

type call struct {
	ID        int
	Target    target
	Method    string
	Requests  []json.RawMessage
	Headers   map[string]string
	TimeoutMs int
	Gzip      bool
	CancelOn  string
	Ending    string
	// OnConflict sends an import through the client's own retrying helper.
	OnConflict string
}

type result struct {
	ID        int               `json:"id"`
	Messages  []json.RawMessage `json:"messages"`
	Cancelled bool              `json:"cancelled,omitempty"`
	Status    json.RawMessage   `json:"status,omitempty"`
	Headers   metadata.MD       `json:"headers,omitempty"`
	Trailers  metadata.MD       `json:"trailers,omitempty"`
}

var (
	errCancelled = errors.New("cancelled by the caller")
	strategies   = map[string]authzed.ConflictStrategy{"fail": authzed.Fail, "skip": authzed.Skip, "touch": authzed.Touch}
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func connect(to target) *authzed.RetryableClient {
	transport, token := grpc.WithTransportCredentials(insecure.NewCredentials()), grpcutil.WithInsecureBearerToken
	if to.CertPath != "" {
		transport, token = must(grpcutil.WithCustomCerts(grpcutil.VerifyCA, to.CertPath)), grpcutil.WithBearerToken
	}
	options := []grpc.DialOption{transport}
	if to.Key != "" {
		options = append(options, token(to.Key))
	}
	return must(authzed.NewRetryableClient(to.Endpoint, options...))
}

func toJSON(message proto.Message) json.RawMessage {
	var compact bytes.Buffer
	must(0, json.Compact(&compact, must(protojson.Marshal(message))))
	return compact.Bytes()
}

// parse reads a message of the given pointer type.
func parse(text json.RawMessage, pointer reflect.Type) any {
	message := reflect.New(pointer.Elem()).Interface().(proto.Message)
	return must(message, protojson.Unmarshal(text, message))
}

// invoke calls a generated method, which returns a value and an error, or only an error.
func invoke(method reflect.Value, args ...any) (reflect.Value, error) {
	var in []reflect.Value
	for _, arg := range args {
		in = append(in, reflect.ValueOf(arg))
	}
	out := method.Call(in)
	err, _ := out[len(out)-1].Interface().(error)
	return out[0], err
}

func (r *result) add(message reflect.Value, err error) error {
	if err == nil {
		r.Messages = append(r.Messages, toJSON(message.Interface().(proto.Message)))
	}
	return err
}

func (r *result) send(stream reflect.Value, c call) error {
	send := stream.MethodByName("Send")
	for _, request := range c.Requests {
		// A send fails once the server has ended the call, and the receive below gives the reason.
		if _, err := invoke(send, parse(request, send.Type().In(0))); err != nil {
			break
		}
	}
	switch c.Ending {
	case "cancel":
		return errCancelled
	case "never":
		return stream.Interface().(grpc.ClientStream).RecvMsg(&v1.ImportBulkRelationshipsResponse{})
	}
	return r.add(invoke(stream.MethodByName("CloseAndRecv")))
}

func (r *result) receive(stream reflect.Value, c call) error {
	for {
		if err := r.add(invoke(stream.MethodByName("Recv"))); err == io.EOF {
			return nil
		} else if err != nil {
			return err
		}
		if c.CancelOn != "" && bytes.Contains(r.Messages[len(r.Messages)-1], []byte(c.CancelOn)) {
			return errCancelled
		}
	}
}

func (r *result) run(client *authzed.RetryableClient, c call) error {
	ctx := metadata.NewOutgoingContext(context.Background(), metadata.New(c.Headers))
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.TimeoutMs)*time.Millisecond)
	defer cancel()
	if c.OnConflict != "" {
		request := parse(c.Requests[0], reflect.TypeFor[*v1.ImportBulkRelationshipsRequest]())
		relationships := request.(*v1.ImportBulkRelationshipsRequest).Relationships
		return client.RetryableBulkImportRelationships(ctx, relationships, strategies[c.OnConflict])
	}

	method := reflect.ValueOf(client).MethodByName(c.Method)
	args := []any{ctx}
	streamsRequests := method.Type().NumIn() == 2
	if !streamsRequests {
		args = append(args, parse(c.Requests[0], method.Type().In(1)))
	}
	if c.Gzip {
		args = append(args, grpc.UseCompressor(gzip.Name))
	}
	if method.Type().Out(0).Kind() != reflect.Interface {
		return r.add(invoke(method, append(args, grpc.Header(&r.Headers), grpc.Trailer(&r.Trailers))...))
	}
	stream, err := invoke(method, args...)
	if err != nil {
		return err
	}
	if streamsRequests {
		err = r.send(stream, c)
	} else {
		err = r.receive(stream, c)
	}
	if err != errCancelled {
		ended := stream.Interface().(grpc.ClientStream)
		r.Headers, _ = ended.Header()
		r.Trailers = ended.Trailer()
	}
	return err
}

func main() {
	clients := map[target]*authzed.RetryableClient{}
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	var writing sync.Mutex
	for input.More() {
		var c call
		must(0, input.Decode(&c))
		if clients[c.Target] == nil {
			clients[c.Target] = connect(c.Target)
		}
		client := clients[c.Target]
		go func() {
			r := result{ID: c.ID, Messages: []json.RawMessage{}}
			if err := r.run(client, c); err == errCancelled {
				r.Cancelled = true
			} else if err != nil {
				r.Status = toJSON(status.Convert(err).Proto())
			}
			writing.Lock()
			defer writing.Unlock()
			must(0, output.Encode(r))
		}()
	}
}
